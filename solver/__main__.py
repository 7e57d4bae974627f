from _picard_afem import main

main()
