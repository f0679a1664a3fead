"""Decides whose mask each file is. A wrong pair would train on noise, so a doubt is refused and never guessed at.

The whole rule is this:

1. IDs are compared without letter case, punctuation, leading zeros and a leading `sub-` (`ids`).
2. Each file's path is split into names and numbers (`names`). Any such part that can be read as an ID is a claim
   (`claims`).
3. For one column of the table, a file's claims come from the first of these that gives any: a cell that is the file's
   path (`by_path`), a whole ID in the name of the file or of a folder (`by_name`), or a bare number (`by_number`).
   The user's `id_pattern` replaces all three (`patterns`).
4. A file with one claim is paired, and one with none is left out. Two different claims are an error. A column with all
   files' claims is a rule (`rule`).
5. Other columns that could hold IDs give rival rules. A rival that matches whole names wins over one that matches bare
   numbers, and so does one that agrees and also tells a patient's rows apart. If a rival fits about as well and pairs
   some file differently, the cohort is refused (`choice`).
6. Of several files that are paired with one row, scans and other maps are set aside (`siblings`).
"""
