# Answers from R for counts, proportions and positive responses.
#
# Usage, from the project's root: Rscript tests/reference/make_families.R
# Needs: car, emmeans, MASS, jsonlite.
#
# Each file gives the call in casanova's terms, and R's answers. Levels are strings, and a null df
# is infinite. Tests of terms are of type 2. Means use equal weights and an offset of zero. Pairs
# are first minus second, on the link scale, with Tukey p-values.

suppressMessages(library(emmeans))
emm_options(msg.interaction = FALSE)
CONTROL <- glm.control(epsilon = 1e-12, maxit = 100)

comparisons <- function(fit, factor, df) {
  grid <- emmeans(fit, factor, offset = 0, df = df)
  means <- summary(grid)
  level <- as.character(means[[factor]])
  index <- combn(length(level), 2)
  tests <- summary(contrast(grid, "pairwise"), adjust = "tukey")
  df <- if (is.finite(df)) df else NA
  list(means = data.frame(level, mean = means$emmean, se = means$SE, df,
                          response = summary(grid, type = "response")[[2]]),
       pairs = data.frame(level1 = level[index[1, ]], level2 = level[index[2, ]],
                          diff = tests$estimate, se = tests$SE, df, p_value = tests$p.value))
}

# Without `family` it is the negative binomial, whose shape is then held fixed in the tests.
answer <- function(name, model, family, formula, options, factors) {
  data <- read.csv(file.path("tests", "data", paste0(name, ".csv")))
  for (f in factors) data[[f]] <- factor(data[[f]], sort(unique(data[[f]]), method = "radix"))
  shape <- NA
  if (is.null(family)) {
    shape <- MASS::glm.nb(model, data, control = CONTROL)$theta
    family <- MASS::negative.binomial(shape)
    family$family <- "poisson"  # Makes R take the dispersion as 1.
  }
  fit <- eval(bquote(glm(.(model), family, .(data), control = CONTROL)))
  # R takes its standard errors from the weights before the last step, so take one more.
  fit <- eval(bquote(glm(.(model), family, .(data), mustart = .(fitted(fit)), control = CONTROL)))
  known <- family$family %in% c("poisson", "binomial")
  table <- car::Anova(fit, type = 2, test.statistic = if (known) "LR" else "F")
  table <- table[rownames(table) != "Residuals", ]
  found <- list(
    data = name, formula = formula, options = options, deviance = deviance(fit),
    scale = summary(fit)$dispersion, shape = shape,
    terms = data.frame(term = rownames(table), df = table$Df, p = table[[ncol(table)]]),
    factors = sapply(factors, comparisons, fit = fit, df = if (known) Inf else df.residual(fit),
                     simplify = FALSE))
  writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 12, na = "null"),
             file.path("tests", "reference", "families", paste0(name, "_", options$family, ".json")))
}

for (name in c("poisson", "quasipoisson"))
  answer("warpbreaks", breaks ~ wool * tension, get(name)(), "breaks ~ wool * tension",
         list(family = name), c("wool", "tension"))
for (name in c("binomial", "quasibinomial"))
  answer("esoph", cbind(cases, people - cases) ~ age + alcohol + tobacco, get(name)(),
         "cases ~ age + alcohol + tobacco", list(family = name, trials = "people"),
         c("age", "alcohol", "tobacco"))
answer("insurance", Claims ~ District + Group + Age + offset(log(Holders)), poisson(),
       "Claims ~ C(District) + Group + Age", list(family = "poisson", exposure = "Holders"),
       c("District", "Group", "Age"))
answer("quine", Days ~ Eth + Sex + Age + Lrn, NULL, "Days ~ Eth + Sex + Age + Lrn",
       list(family = "negativebinomial"), c("Eth", "Age"))
answer("chickwts", weight ~ feed, Gamma("log"), "weight ~ feed", list(family = "gamma"), "feed")
