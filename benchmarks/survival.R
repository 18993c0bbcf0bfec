# Seconds for a gamma frailty on the Minnesota women: the least of five runs.
library(survival)
women <- subset(read.csv(commandArgs(TRUE)[1]), sex == "F" & proband == 0)
fit <- function() coxph(Surv(endage, cancer) ~ I(parity > 0) + frailty(famid), women, ties = "breslow")
cat(min(replicate(5, system.time(fit())[["elapsed"]])))
