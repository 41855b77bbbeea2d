"""``python -m sbt_bayes`` runs the program."""

from sbt_bayes.cli.app import main

if __name__ == "__main__":
    main()
