from exp2nwb.cli import main

main()
