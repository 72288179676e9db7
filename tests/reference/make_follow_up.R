# Answers of emmeans, car and aov for simple effects, slopes, effect sizes and back-transformations.
# Run from the project's root. Made with R 4.2.2, emmeans 1.8.4, car 3.1-1 and lmerTest 3.1-3.
suppressMessages({library(emmeans); library(lmerTest); library(jsonlite)})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
read <- function(path) read.csv(path, stringsAsFactors = TRUE)
rows <- function(x, ...) as.data.frame(summary(x, ...))
# joint_tests() rounds its F, so the same tests are made from their contrasts.
within <- function(model, terms, by) {
  means <- emmeans(model, terms, by = by)
  kind <- rep("consec", length(terms))
  found <- test(contrast(means, interaction = kind), joint = TRUE, by = by)
  data.frame(df1 = found$df1, df2 = found$df2, p = found$p.value)
}
out <- list()

quine <- read("tests/data/quine.csv")
fit <- lm(Days ~ Eth * Sex * Age, quine)
out$quine_by_sex <- list(Eth = within(fit, "Eth", "Sex"), Age = within(fit, "Age", "Sex"),
                         "Eth:Age" = within(fit, c("Eth", "Age"), "Sex"))
out$quine_by_two <- within(fit, "Age", c("Sex", "Eth"))
out$empty_cell <- as.data.frame(joint_tests(lm(Days ~ Age * Lrn, quine), by = "Lrn"))
trend <- list(trend = c(-3, -1, 1, 3), ends = c(1, 0, 0, -1))
out$contrast <- rows(contrast(emmeans(fit, "Age", by = "Sex"), trend), infer = TRUE, adjust = "bonferroni")
out$joint <- as.data.frame(test(contrast(emmeans(fit, "Age", by = "Sex"), trend), joint = TRUE))
counts <- glm(Days ~ Eth * Age, poisson, quine, control = list(epsilon = 1e-13))
out$poisson_contrast <- rows(contrast(emmeans(counts, "Age", by = "Eth"), trend))
out$poisson_deviance <- sapply(split(quine, quine$Eth), function(d) anova(glm(Days ~ Age, poisson, d))$Deviance[2])

cars <- transform(read("tests/data/mtcars.csv"), cyl = factor(cyl), am = factor(am))
slopes <- function(model, var, ...) {
  found <- emtrends(model, "cyl", var = var, delta.var = 1e-7, ...)
  list(means = rows(found), pairs = rows(pairs(found, by = NULL)))
}
out$slope_line <- slopes(lm(mpg ~ cyl * wt + hp, cars), "wt")
out$slope_curve <- slopes(lm(mpg ~ cyl * (wt + I(wt^2)), cars), "wt", at = list(wt = 3))
out$slope_log <- slopes(lm(mpg ~ cyl * log(wt), cars), "wt")
out$slope_per_log <- slopes(lm(mpg ~ cyl * log(wt), cars), "log(wt)")
out$slope_two <- slopes(lm(mpg ~ cyl * wt + am * wt + wt * hp, cars), "wt")
out$slope_gamma <- slopes(glm(mpg ~ cyl * wt, Gamma("log"), cars, control = list(epsilon = 1e-14)), "wt")
fit <- lm(mpg ~ cyl * wt + am * wt, cars)
out$by_with_covariate <- list(am = within(fit, "am", "cyl"), wt = rows(emtrends(fit, "cyl", var = "wt"), infer = TRUE))
along <- emmeans(lm(mpg ~ cyl + wt + I(wt^2), cars), "wt", at = list(wt = c(2, 3, 4)))
out$along <- list(means = rows(along), pairs = rows(pairs(along)))

oats <- read("casanova/datasets/oats.csv")
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
fit <- lmer(yield ~ variety * nitrogen + (1 | block / variety), oats, control = control)
out$oats_variety <- within(fit, "variety", "nitrogen")
out$oats_nitrogen <- within(fit, "nitrogen", "variety")
total <- sqrt(sum(as.data.frame(VarCorr(fit))$vcov))
out$oats_d <- rows(eff_size(emmeans(fit, "variety"), total, 10))$effect.size
strata <- lapply(summary(aov(yield ~ variety * nitrogen + Error(block / variety), oats)), `[[`, 1)
errors <- sapply(strata, function(s) tail(s$`Sum Sq`, 1))
effects <- c(strata[[2]]$`Sum Sq`[1], strata[[3]]$`Sum Sq`[1:2])
out$oats_eta <- list(partial = effects / (effects + errors[c(2, 3, 3)]), generalized = effects / (effects + sum(errors)))
oats$dose <- as.numeric(sub("cwt", "", oats$nitrogen))
fit <- lmer(yield ~ variety * dose + (1 | block / variety), oats, control = control)
found <- emtrends(fit, "variety", var = "dose")
out$slope_mixed <- list(means = rows(found), pairs = rows(pairs(found)))

warp <- read("tests/data/warpbreaks.csv")
back <- function(tran) {
  fit <- with(tran, lm(linkfun(breaks) ~ wool + tension, warp))
  rows(update(emmeans(fit, "tension"), tran = tran), type = "response")
}
out$back <- list(arcsine = back(make.tran("asin.sqrt", 100)), power = back(make.tran("power", 0.3)),
                 boxcox = back(make.tran("boxcox", -0.5)), reciprocal = back(make.link("inverse")))

write_json(out, "tests/reference/follow_up/emmeans.json", digits = 12, dataframe = "columns", auto_unbox = TRUE)
