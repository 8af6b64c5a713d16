"""Does heavyspot ever advise a harmful weight? Seeded histories and jobs on an independent truth.

The truth imports nothing of heavyspot: `rotor` is the finite-element model, `machines` sizes it
and writes its file, `history` makes readings, and `causes` and `held_out` say what happened.
`advice` asks the product and fits what it says, and `report` counts the outcomes.
"""
