jobs:
  words-in-python:
    resident: [python3, words.py]
    cwd: .
    timeout: 1m
    example: { text: one two three }
  words-in-perl:
    resident: [perl, words.pl]
    cwd: .
    timeout: 1m
