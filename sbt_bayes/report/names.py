import pandas as pd
def in_words(t): return t
