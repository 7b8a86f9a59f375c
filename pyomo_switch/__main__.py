from pyomo_switch._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
