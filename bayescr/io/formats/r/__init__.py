"""R's own files: ``.rda``, ``.RData`` and ``.rds``.

``file.read_r`` gives a file's objects with their attributes and classes, ``selection`` chooses
among them, and ``frames`` makes tables of them.
"""
