"""What Python is started with. Processes that `multiprocessing` starts import it too."""

import sys

if __name__ == "__main__":
    from _runner import serve

    serve.start(is_for_template=sys.argv[1:] == ["template"])
