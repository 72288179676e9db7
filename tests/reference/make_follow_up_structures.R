# Answers of nlme, lmerTest and emmeans for follow-up questions under other covariance structures.
# The simulated data are stored with them. Run from the project's root. Made with R 4.2.2,
# nlme 3.1-162, lmerTest 3.1-3 and emmeans 1.8.4.
suppressMessages({library(emmeans); library(lmerTest); library(nlme); library(jsonlite)})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
set.seed(3)
d <- expand.grid(day = 1:4, plant = 1:21)
d$g <- factor(c("p", "q", "r")[(d$plant - 1) %/% 7 + 1])
size <- as.numeric(d$g)
d$y <- round(10 + size * d$day / 2 + rnorm(21)[d$plant] + rnorm(21, 0, 0.6)[d$plant] * d$day +
             rnorm(84, 0, 0.4 + size / 4), 2)
d <- d[-c(3, 18, 40, 41, 77), ]
out <- list(data = d)
d$time <- factor(d$day)

exact <- glsControl(tolerance = 1e-8, msMaxIter = 500)
structures <- list(
  plain = list(),
  variance = list(weights = varIdent(form = ~ 1 | g)),
  ar1 = list(correlation = corCAR1(0.7, form = ~ day | plant)),
  nugget = list(correlation = corExp(c(3, 0.1), form = ~ day | plant, nugget = TRUE)),
  unstructured = list(correlation = corSymm(form = ~ day | plant), weights = varIdent(form = ~ 1 | time)))
fit <- function(name, method) do.call(gls, c(list(y ~ g * time, d, method = method, control = exact), structures[[name]]))
for (name in c("variance", "ar1", "unstructured")) {
  model <- fit(name, "REML")
  means <- emmeans(model, "g", by = "time", mode = "df.error")
  out$pairs[[name]] <- as.data.frame(pairs(means))[c("estimate", "SE")]
  out$type_three[[name]] <- anova(model, type = "marginal")$`F-value`[-1]
}
out$llf <- sapply(names(structures), function(name) as.numeric(logLik(fit(name, "ML"))), simplify = FALSE)

control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
terms <- list(intercept = "(1 | plant)", apart = "(1 + day || plant)", slopes = "(1 + day | plant)")
mixed <- function(term, ...) lmer(as.formula(paste("y ~ g * day +", term)), d, control = control, ...)
out$mixed_llf <- lapply(terms, function(term) as.numeric(logLik(mixed(term, REML = FALSE))))
out$slopes <- as.data.frame(pairs(emtrends(mixed(terms$slopes), "g", var = "day")))[c("estimate", "SE", "df", "p.value")]

write_json(out, "tests/reference/follow_up/structures.json", digits = 12, dataframe = "columns", auto_unbox = TRUE)
