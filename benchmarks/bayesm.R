# bayesm's sampler on a long file of the camera conjoint, under its default priors. Writes the draws of the population's
# means, deviations and correlations, in cpc's order.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
terms <- names(rows)[-(1:4)]
people <- lapply(split(rows, rows$id), function(own) list(y = own$alt[own$choice == 1], X = as.matrix(own[terms])))
set.seed(1)
invisible(capture.output(found <- bayesm::rhierMnlRwMixture(
  Data = list(lgtdata = people, p = 5), Prior = list(ncomp = 1), Mcmc = list(R = 20000, keep = 5, nprint = 0)
)))
draws <- sapply(tail(found$nmix$compdraw, 3000), function(own) {
  covariance <- chol2inv(chol(tcrossprod(own[[1]]$rooti)))
  c(own[[1]]$mu, sqrt(diag(covariance)), cov2cor(covariance)[lower.tri(covariance)])
})
write.csv(t(draws), arguments[2], row.names = FALSE)
cat("{}")
