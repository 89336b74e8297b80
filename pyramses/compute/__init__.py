"""Oct vectors, the kernel launcher, the compile cache and exact sums."""
