import sys

import particlesim

if __name__ == "__main__":
    try:
        vars(particlesim)["_require_own_analytic"]()
    except ImportError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)

    from particlesim.cli.app import main

    main()
