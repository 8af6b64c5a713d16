"""Does heavyspot ever advise a harmful weight? Seeded histories and jobs on an independent truth.

The truth imports nothing of heavyspot: `rotor` is the finite-element model, `machines` sizes it
and writes its file, `history` makes readings, and `causes` and `held_out` say what happened.
`cases` numbers the histories, and `visits` the jobs, each with its `crew`.
`advice` and `jobs` ask the product and fit what it says; `report` and `job_report` count.

The true unbalance is the mass unbalance at the bearings, against the ISO 21940-11 limit. That is a
rigid rotor's measure, and is applied to the flexible ones too. Advice counts as warned if it has a
caveat or a warning, except those about the budget and about planes that act alike, which a machine
gets whatever ails it. The beams have no shear, which would move vectors by 2 %, and 31 % at worst.
"""
