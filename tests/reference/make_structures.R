# Answers for random slopes and residual structures, from lmerTest, pbkrtest, nlme and emmeans.
# Usage: Rscript make_structures.R ../data/ChickWeight.csv structures/chicks.json
suppressMessages({library(lmerTest); library(nlme); library(emmeans); library(jsonlite)})
paths <- commandArgs(trailingOnly = TRUE)
chicks <- data.frame(weight = ChickWeight$weight, day = ChickWeight$Time,
                     chick = as.integer(as.character(ChickWeight$Chick)), diet = ChickWeight$Diet)
write.csv(chicks, paths[1], row.names = FALSE, quote = FALSE)
chicks$chick <- factor(chicks$chick)
weekly <- transform(subset(chicks, day %in% c(0, 8, 14, 21)), time = factor(day))
weekly$visit <- as.integer(weekly$time)

differences <- function(fit, ...) {
  as.data.frame(pairs(suppressMessages(emmeans(fit, "diet", ...))))[c("estimate", "SE", "df")]
}
mixed <- function(formula, method) {
  fit <- lmer(formula, chicks, control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))
  parts <- as.data.frame(VarCorr(fit))
  test <- anova(fit, ddf = method)["diet:day", ]
  list(variances = parts$vcov[is.na(parts$var2)], correlations = I(parts$sdcor[!is.na(parts$var2)]),
       llf = as.numeric(logLik(refitML(fit))), F = test[["F value"]], df_denom = test$DenDF,
       pairs = differences(fit, lmer.df = tolower(method)))
}
residuals <- function(...) {
  control <- glsControl(maxIter = 500, msMaxIter = 500, tolerance = 1e-10, msTol = 1e-12)
  fits <- lapply(c("REML", "ML"), function(method) {
    gls(log(weight) ~ diet * time, weekly, ..., method = method, control = control)
  })
  fit <- fits[[1]]
  relative <- coef(fit$modelStruct$varStruct, FALSE, allCoef = TRUE)
  list(variances = I(unname(sigma(fit)^2 * if (is.null(relative)) 1 else relative^2)),
       llf = as.numeric(logLik(fits[[2]])),
       pairs = differences(fit, data = weekly, mode = "df.error")[c("estimate", "SE")])
}
by_time <- varIdent(form = ~ 1 | time)
write_json(list(
  slopes = mixed(weight ~ diet * day + (1 + day | chick), "Satterthwaite"),
  `slopes, Kenward-Roger` = mixed(weight ~ diet * day + (1 + day | chick), "Kenward-Roger"),
  `uncorrelated slopes` = mixed(weight ~ diet * day + (1 + day || chick), "Satterthwaite"),
  variances = residuals(weights = by_time),
  ar1 = residuals(correlation = corCAR1(form = ~ day | chick)),
  unstructured = residuals(correlation = corSymm(form = ~ visit | chick), weights = by_time)
), paths[2], digits = 10, auto_unbox = TRUE, dataframe = "columns")
