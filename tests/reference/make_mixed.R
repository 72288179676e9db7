# Answers from R for models with random terms: Yates' oats, whole and less nine rows, and simulated
# designs. Each is stored with its data, and tables are stored by column.
#
# Usage, from the project's root: Rscript tests/reference/make_mixed.R
# Needs: lmerTest, pbkrtest, emmeans, car, jsonlite.
#
# Means use equal weights. Pairs are first minus second, with Tukey p-values.

suppressMessages({library(lmerTest); library(emmeans)})
options(contrasts = c("contr.sum", "contr.poly"))
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)
set.seed(1)
CONTROL <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

crossed <- function(...) {
  sizes <- c(...)
  expand.grid(Map(function(name, size) paste0(name, seq_len(size)), names(sizes), sizes))
}
without <- function(data, count) data[-sample(nrow(data), count), ]

# Adds a normal effect for each term named, of the standard deviation given, and an error.
respond <- function(data, ...) {
  sds <- c(...)
  y <- rnorm(nrow(data))
  for (term in names(sds)) {
    unit <- interaction(data[strsplit(term, ":")[[1]]], drop = TRUE)
    y <- y + rnorm(nlevels(unit), sd = sds[[term]])[unit]
  }
  cbind(data, y = round(20 + y, 2))
}

tests <- function(fit, method, types, factors) list(
  tables = sapply(as.character(types), simplify = FALSE, function(type) {
    table <- anova(fit, type = type, ddf = method)
    list(term = I(rownames(table)), df = I(table$NumDF), df_denom = I(table$DenDF),
         F = I(table[["F value"]]))
  }),
  factors = sapply(factors, simplify = FALSE, function(f) {
    grid <- emmeans(fit, f, lmer.df = tolower(method))
    means <- summary(grid)
    pairs <- summary(contrast(grid, "pairwise"), adjust = "tukey")
    list(means = data.frame(mean = means$emmean, se = means$SE, df = means$df),
         pairs = data.frame(diff = pairs$estimate, se = pairs$SE, df = pairs$df,
                            p_value = pairs$p.value))
  }))

answer <- function(formula, data, factors, types = 1:3) {
  # pbkrtest takes no account of weights.
  methods <- c("Satterthwaite", if (is.null(data$w)) "Kenward-Roger")
  fit <- suppressMessages(eval(bquote(
    lmer(.(as.formula(formula)), .(data), weights = .(data$w), control = CONTROL))))
  variances <- as.data.frame(VarCorr(fit))
  rownames(data) <- NULL
  list(formula = formula, data = data,
       variances = as.list(setNames(variances$vcov, variances$grp)),
       llf = as.numeric(logLik(refitML(fit))), fitted = unname(fitted(fit)),
       methods = setNames(lapply(methods, tests, fit = fit, types = types, factors = factors),
                          tolower(methods)))
}

oats <- read.csv("casanova/datasets/oats.csv", stringsAsFactors = TRUE)
OATS <- "yield ~ variety * nitrogen + (1 | block) + (1 | block:variety)"
LOST <- c(2, 7, 8, 19, 30, 41, 55, 56, 70)
SPLIT <- "y ~ a * b + (1 | r) + (1 | r:a)"

strips <- respond(crossed(r = 3, a = 5, b = 3), a = 1, r = 2, `r:a` = 1.5, `r:b` = 1.5)
thrice <- respond(crossed(r = 3, a = 4, b = 2, c = 3), c = 1, r = 2, `r:a` = 2)
# Subplots that differ less than their rows do have a variance of zero.
thrice$y <- round(with(thrice, y - 0.8 * (ave(y, r, a, b) - ave(y, r, a))), 2)
lattice <- do.call(rbind, lapply(1:3, function(r)
  data.frame(r = paste0("r", r), k = paste0("k", rep(1:3, 3)), a = paste0("a", sample(9)),
             stringsAsFactors = TRUE)))
lattice <- respond(lattice, a = 2, `r:k` = 2)
raters <- respond(without(crossed(s = 12, i = 5, a = 2), 40), a = 1, s = 2, i = 1)
raters$x <- round(rnorm(nrow(raters), 3), 1)
raters$w <- sample(1:4, nrow(raters), TRUE)
slopes <- respond(without(crossed(r = 5, a = 3, b = 3), 4), r = 2, `r:a` = 2)
slopes$x <- round(rnorm(nrow(slopes)), 1)
holed <- respond(crossed(r = 4, a = 3, b = 3), a = 1, r = 2, `r:a` = 2)
holed <- without(subset(holed, a != "a2" | b != "b3"), 2)

models <- list(
  oats = answer(OATS, oats, c("variety", "nitrogen")),
  oats_incomplete = answer(OATS, oats[-LOST, ], c("variety", "nitrogen")),
  strip_plot = answer(paste(SPLIT, "+ (1 | r:b)"), strips, c("a", "b")),
  split_split_plot = answer("y ~ a * b * c + (1 | r) + (1 | r:a) + (1 | r:a:b)", thrice, c("a", "b")),
  incomplete_blocks = answer("y ~ r + a + (1 | r:k)", lattice, "r"),
  # lmerTest's type 1 hypotheses ignore the weights.
  crossed_weighted = answer("y ~ a + x + (1 | s) + (1 | i)", raters, "a", 2:3),
  covariate = answer("y ~ x + a * b + (1 | r) + (1 | r:a)", slopes, c("a", "b")),
  empty_cell = answer(SPLIT, holed, c("a", "b"), 1:2))

# Eleven subjects in two groups, each at four times under two conditions, whose errors drift.
wide <- t(apply(matrix(rnorm(88), 11), 1, cumsum))
wide <- round(wide + rep(c(0, 0.5, 1, 1, 0, 0, 1, 2), each = 11), 2)
group <- factor(rep(c("g1", "g2"), c(5, 6)))
within <- crossed(t = 4, c = 2)
found <- suppressWarnings(summary(
  car::Anova(lm(wide ~ group), idata = within, idesign = ~ t * c, type = 3), multivariate = FALSE))
terms <- rownames(found$sphericity.tests)
exact <- found$univariate.tests[terms, ]
repeated <- list(
  data = data.frame(s = rep(1:11, 8), g = rep(group, 8), within[rep(1:8, each = 11), ], y = c(wide),
                    row.names = NULL),
  table = data.frame(term = sub("group", "g", terms), W = found$sphericity.tests[, 1],
                     p_mauchly = found$sphericity.tests[, 2], df = exact[, 2], df_denom = exact[, 4],
                     F = exact[, 5], eps_gg = found$pval.adjustments[, 1],
                     p_gg = found$pval.adjustments[, 2], eps_hf = found$pval.adjustments[, 3],
                     p_hf = found$pval.adjustments[, 4], row.names = NULL))

writeLines(jsonlite::toJSON(list(models = models, repeated = repeated), auto_unbox = TRUE,
                            dataframe = "columns", digits = I(10), na = "null"),
           "tests/reference/simulated/mixed.json")
