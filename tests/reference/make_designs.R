# Answers from R for simulated designs that the published data sets lack: unbalanced three-way,
# nested, incomplete, weighted and empty-cell layouts, and separate slopes.
#
# Usage, from the project's root: Rscript tests/reference/make_designs.R [OUTPUT_FILE [SEEDS]]
# Needs: car, emmeans, jsonlite.
#
# Each design is stored with its data. Conventions are those of make_reference.R, except that
# numbers have 13 significant digits and tables are stored by column.

args <- commandArgs(trailingOnly = TRUE)
output <- if (length(args) > 0) args[1] else "tests/reference/simulated/designs.json"
seeds <- if (length(args) > 1) seq_len(as.integer(args[2])) else 1

options(contrasts = c("contr.sum", "contr.poly"))
emmeans::emm_options(msg.interaction = FALSE, msg.nesting = FALSE)

ADJUSTMENTS <- c(none = "none", tukey = "tukey", bonferroni = "bonferroni",
                 holm = "holm", bh = "BH", scheffe = "scheffe")

crossed <- function(...) {
  sizes <- c(...)
  expand.grid(Map(function(name, size) paste0(name, seq_len(size)), names(sizes), sizes))
}
without <- function(cells, count) cells[-sample(nrow(cells), count), ]
# Two, three and two levels of b, with labels of their own, within those of a.
nested <- function() data.frame(a = paste0("a", rep(1:3, c(2, 3, 2))), b = paste0("b", 1:7))
ring <- function() data.frame(a = paste0("a", c(1:5, 2:5, 1)), b = paste0("b", c(1:5, 1:5)))
islands <- function() subset(crossed(a = 4, b = 4), (as.integer(a) > 2) == (as.integer(b) > 2))

# Each of `asks` is a term, or a term and the factor to compare it within.
design <- function(model, cells, asks, weighted = FALSE) {
  list(model = model, cells = cells, asks = asks, weighted = weighted)
}
DESIGNS <- list(
  three_way = design("a * b * c", function() crossed(a = 3, b = 2, c = 2), list("a", "b:c", c("a", "c"))),
  weighted = design("a * b + x", function() crossed(a = 3, b = 2), list("a", c("b", "a")), TRUE),
  slopes = design("x * a + b", function() crossed(a = 3, b = 2), list("a")),
  curved = design("a + x + I(x^2) + log(z)", function() crossed(a = 4), list("a")),
  empty_cell = design("a * b", function() without(crossed(a = 3, b = 3), 1), list("a", c("a", "b"))),
  empty_cells = design("a * b + c", function() without(crossed(a = 3, b = 2, c = 2), 2), list("a", "c")),
  nested = design("a + a:b", nested, list("a", c("b", "a"))),
  incomplete = design("b + a", ring, list("a")),
  disconnected = design("b + a", islands, list("a"))
)

simulate <- function(design) {
  cells <- design$cells()
  data <- cells[rep(seq_len(nrow(cells)), sample(2:4, nrow(cells), TRUE)), , drop = FALSE]
  data[] <- lapply(data, function(column) factor(as.character(column)))
  signal <- Reduce(`+`, lapply(data, function(column) rnorm(nlevels(column))[column]))
  n <- nrow(data)
  data$x <- round(rnorm(n, 3), 2)
  data$z <- round(runif(n, 1, 9), 2)
  data$w <- if (design$weighted) round(runif(n, 0.2, 3), 2) else 1
  data$y <- round(10 + signal + data$x / 2 + rnorm(n) / sqrt(data$w), 2)
  data
}

anova_columns <- function(table) {
  table <- table[rownames(table) != "(Intercept)", ]
  list(term = sub("Residuals", "Residual", rownames(table)), df = table$Df,
       sum_sq = table$`Sum Sq`, F = table$`F value`, p = table$`Pr(>F)`)
}

car_columns <- function(fit, type) {
  tryCatch(anova_columns(suppressMessages(car::Anova(fit, type = type))), error = function(e) {
    if (!grepl("aliased", conditionMessage(e))) stop(e)
    NULL
  })
}

# The half-width of each interval. Its limit is named asymp.UCL if nothing can be estimated.
margin <- function(grid, method) {
  table <- confint(grid, adjust = method)
  I(table[[attr(table, "clNames")[2]]] - table[[attr(table, "estName")]])
}

comparisons <- function(fit, data, ask, nesting) {
  # emmeans varies its first factor fastest, and casanova its last.
  factors <- rev(strsplit(ask[1], ":")[[1]])
  by <- if (length(ask) > 1) ask[2]
  grid <- suppressMessages(emmeans::emmeans(fit, factors, by = by, data = data, nesting = nesting))
  means <- summary(grid)
  pairs <- emmeans::contrast(grid, "pairwise")
  tests <- lapply(ADJUSTMENTS, function(method) summary(pairs, adjust = method))
  answer <- list(
    term = ask[1], by = by, mean = I(means$emmean), se = I(means$SE), mean_margin = margin(grid, "none"),
    diff = I(tests$none$estimate), diff_se = I(tests$none$SE),
    p = lapply(tests, function(test) I(test$p.value)),
    margin = lapply(ADJUSTMENTS[c("none", "tukey", "bonferroni", "scheffe")],
                    function(method) margin(pairs, method)))
  if (is.null(by) && !anyNA(means$emmean)) {
    # "mvt" integrates by Monte Carlo, to about 1e-3.
    control <- emmeans::contrast(grid, "trt.vs.ctrl1")
    answer$dunnett <- list(p = I(summary(control, adjust = "mvt")$p.value),
                           margin = margin(control, "mvt"))
  }
  answer
}

answers <- list()
for (seed in seeds) for (name in names(DESIGNS)) {
  set.seed(seed)
  design <- DESIGNS[[name]]
  data <- simulate(design)
  model <- as.formula(paste("y ~", design$model))
  fit <- lm(model, data, weights = w)
  # emmeans would take the islands of a disconnected design for nesting.
  nesting <- if (name == "nested") "b %in% a"
  answers[[paste(name, seed)]] <- list(
    formula = paste("y ~", gsub("log", "np.log", gsub("\\^", " ** ", design$model))),
    data = as.list(data[c(all.vars(model), if (design$weighted) "w")]),
    anova = list("1" = anova_columns(anova(fit)), "2" = car_columns(fit, 2), "3" = car_columns(fit, 3)),
    asks = lapply(design$asks, function(ask) comparisons(fit, data, ask, nesting)))
}
dir.create(dirname(output), showWarnings = FALSE, recursive = TRUE)
lines <- vapply(answers, jsonlite::toJSON, "", auto_unbox = TRUE, null = "null", na = "null", digits = I(13))
writeLines(c("{", paste0('"', names(lines), '": ', lines, collapse = ",\n"), "}"), output)
