"""`python -m klcli` is the `klmodels` command."""

from .main import main

if __name__ == "__main__":
    main()
