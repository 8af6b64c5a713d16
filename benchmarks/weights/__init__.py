"""Does heavyspot ever advise a harmful weight? Seeded histories and jobs on an independent truth.

The truth imports nothing of heavyspot: `rotor` is the finite-element model, `machines` sizes it
and writes its file, `history` makes readings, and `causes` and `held_out` say what happened.
`cases` numbers the histories, and `visits` the jobs, each with its `crew`.
`advice` and `jobs` ask the product and fit what it says; `report` and `job_report` count.
"""
