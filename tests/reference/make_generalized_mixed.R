# Reference answers for generalized mixed models and the beta family, from glmmTMB.
#
# Usage: Rscript make_generalized_mixed.R DATA_DIR OUTPUT_FILE
# Needs: glmmTMB, car, jsonlite. Made with R 4.2.2 and glmmTMB 1.1.5.
#
# The data are simulated here, and written to DATA_DIR/split_counts.csv. Each model is fitted by
# maximum likelihood, with type 2 Wald tests, and again with REML = TRUE.

args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(glmmTMB))
set.seed(1)
d <- expand.grid(b = c("u", "v", "w"), a = c("p", "q", "r"), block = paste0("k", 1:8))
d$plot <- paste0("n", seq_len(nrow(d)))
d$x <- round(rnorm(nrow(d)), 2)
d$area <- round(runif(nrow(d), 0.5, 2), 2)
d$n <- sample(8:25, nrow(d), replace = TRUE)
eta <- 0.4 * as.integer(d$a) - 0.3 * (d$b == "u") - 1 + rnorm(8, 0, 0.6)[d$block] +
  rnorm(24, 0, 0.4)[interaction(d$a, d$block)] + rnorm(8, 0.2, 0.4)[d$block] * d$x
d$count <- rnbinom(nrow(d), mu = 8 * d$area * exp(eta), size = 6)
d$hits <- rbinom(nrow(d), d$n, plogis(eta))
d$amount <- signif(rgamma(nrow(d), 10, 10 / exp(eta)), 4)
d$share <- signif(rbeta(nrow(d), 25 * plogis(eta - 1), 25 * plogis(1 - eta)), 4)
d <- d[-c(5, 17, 18, 40, 66), ]
write.csv(d, file.path(args[1], "split_counts.csv"), row.names = FALSE, quote = FALSE)

answer <- function(model, family) {
  fits <- lapply(c(FALSE, TRUE), function(reml) eval(bquote(glmmTMB(.(model), d, family, REML = .(reml)))))
  variances <- function(fit) I(as.numeric(unlist(lapply(VarCorr(fit)$cond, diag))))
  fit <- fits[[1]]
  list(llf = as.numeric(logLik(fit)), aic = AIC(fit), variances = variances(fit),
       params = unname(fixef(fit)$cond), bse = unname(sqrt(diag(vcov(fit)$cond))),
       chi2 = I(car::Anova(fit, type = 2)$Chisq), fitted = unname(fitted(fit))[1:6],
       reml_variances = variances(fits[[2]]), reml_params = unname(fixef(fits[[2]])$cond))
}

writeLines(jsonlite::toJSON(list(
  poisson = answer(count ~ a * b + offset(log(area)) + (1 | block) + (1 | block:a), poisson()),
  per_row = answer(count ~ a + b + (1 | block) + (1 | plot), poisson()),
  negativebinomial = answer(count ~ a + x + offset(log(area)) + (1 | block) + (1 | block:a), nbinom2()),
  slopes = answer(cbind(hits, n - hits) ~ a + x + (1 + x | block), binomial()),
  cloglog = answer(cbind(hits, n - hits) ~ a + x + (1 | block) + (0 + x | block), binomial("cloglog")),
  gamma = answer(amount ~ a + b + x + (1 + x | block) + (1 | block:a), Gamma("log")),
  beta = answer(share ~ a + b + (1 | block), beta_family()),
  fixed_beta = answer(share ~ a * b + offset(x / 5), beta_family())
), auto_unbox = TRUE, digits = 8), args[2])
