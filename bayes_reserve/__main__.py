from bayes_reserve.cli import main

main()
