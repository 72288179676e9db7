# Reference answers from R for the published data sets.
#
# Usage, from the project's root: Rscript tests/reference/make_reference.R [OUTPUT_DIR]
# Needs: car, emmeans, jsonlite.
#
# Conventions of the JSON files:
# - Numbers have 17 significant digits; a missing or non-estimable one is null.
# - Levels are strings, spelled as in the CSV, and sorted as pandas sorts them.
# - Type 1 takes the terms as R does: by degree, then in the order written.
# - Type 3 uses sum contrasts, and is null where car::Anova refuses.
# - Means use equal weights, with covariates at their mean.
# - Each factor's pairs form one family; intervals are at 95%.

args <- commandArgs(trailingOnly = TRUE)
data_dirs <- c("tests/data", "casanova/datasets")
if (!all(dir.exists(data_dirs))) stop("run this script from the project's root")
output_dir <- if (length(args) > 0) args[1] else "tests/reference"
dir.create(output_dir, showWarnings = FALSE, recursive = TRUE)

options(contrasts = c("contr.sum", "contr.poly"))
emmeans::emm_options(msg.interaction = FALSE, msg.nesting = FALSE)

MAX_PAIR_LEVELS <- 30
ADJUSTMENTS <- c(none = "none", tukey = "tukey", bonferroni = "bonferroni",
                 holm = "holm", bh = "BH", scheffe = "scheffe")

# `factors` are the categorical columns; `compare` are those that get means and pairs.
case <- function(name, model, patsy, factors, compare = factors, data = name) {
  list(name = name, model = model, patsy = patsy, factors = factors,
       compare = compare, data = paste0(data, ".csv"))
}

CASES <- list(
  case("barley", yield ~ variety + location + year,
       'Q("yield") ~ C(variety) + C(location) + C(year)', c("variety", "location", "year")),
  case("barley_interaction", yield ~ variety + location * year,
       'Q("yield") ~ C(variety) + C(location) * C(year)', c("variety", "location", "year"),
       data = "barley"),
  case("kenton", cases ~ design, "cases ~ C(design)", "design"),
  case("warpbreaks", breaks ~ wool * tension, "breaks ~ C(wool) * C(tension)", c("wool", "tension")),
  case("chickwts", weight ~ feed, "weight ~ C(feed)", "feed"),
  case("ToothGrowth", len ~ supp * dose, "len ~ C(supp) * C(dose)", c("supp", "dose")),
  case("npk", yield ~ block + N * P + K,
       'Q("yield") ~ C(block) + C(N) * C(P) + C(K)', c("block", "N", "P", "K")),
  case("mtcars", mpg ~ cyl * gear, "mpg ~ C(cyl) * C(gear)", c("cyl", "gear")),
  case("anorexia", Postwt ~ Prewt + Treat, "Postwt ~ Prewt + C(Treat)", "Treat")
)

# jsonlite stops at 15 digits, so numbers are formatted here.
number <- function(x) {
  structure(if (is.finite(x)) sprintf("%.17g", x) else "null", class = "json")
}

as_factor <- function(text) {
  labels <- unique(text[!is.na(text)])
  keys <- type.convert(labels, as.is = TRUE)
  factor(text, levels = labels[order(keys, method = "radix")])
}

read_data <- function(case) {
  path <- Find(file.exists, file.path(data_dirs, case$data))
  data <- read.csv(path, colClasses = "character",
                   na.strings = "", check.names = FALSE, fileEncoding = "UTF-8")
  data <- data[all.vars(case$model)]
  for (column in names(data)) {
    convert <- if (column %in% case$factors) as_factor else as.numeric
    data[[column]] <- convert(data[[column]])
  }
  droplevels(na.omit(data))
}

anova_rows <- function(table) {
  lapply(setdiff(rownames(table), "(Intercept)"), function(term) {
    list(term = if (term == "Residuals") "Residual" else term,
         df = number(table[term, "Df"]), sum_sq = number(table[term, "Sum Sq"]),
         F = number(table[term, "F value"]), p = number(table[term, "Pr(>F)"]))
  })
}

car_rows <- function(fit, type, name) {
  tryCatch(anova_rows(suppressMessages(car::Anova(fit, type = type))), error = function(e) {
    if (!grepl("aliased", conditionMessage(e))) stop(e)
    message(name, ": type ", type, " refused: ", conditionMessage(e))
    NULL
  })
}

mean_rows <- function(grid, column) {
  table <- summary(grid)
  lapply(seq_len(nrow(table)), function(i) {
    list(level = as.character(table[[column]][i]),
         estimate = number(table$emmean[i]), se = number(table$SE[i]))
  })
}

pair_rows <- function(grid, column) {
  labels <- as.character(summary(grid)[[column]])
  index <- combn(length(labels), 2)
  contrasts <- emmeans::contrast(grid, "pairwise")
  # Level names come from `index`, so check that emmeans has the same order.
  weights <- coef(contrasts)[-1]
  stopifnot(all(sapply(weights, which.max) == index[1, ]),
            all(sapply(weights, which.min) == index[2, ]))
  tests <- lapply(ADJUSTMENTS, function(method) summary(contrasts, adjust = method))
  interval <- confint(contrasts, adjust = "tukey", level = 0.95)
  lapply(seq_len(ncol(index)), function(i) {
    list(level1 = labels[index[1, i]], level2 = labels[index[2, i]],
         diff = number(tests$none$estimate[i]), se = number(tests$none$SE[i]),
         df = number(tests$none$df[i]),
         p = lapply(tests, function(test) number(test$p.value[i])),
         tukey_ci = list(number(interval$lower.CL[i]), number(interval$upper.CL[i])))
  })
}

for (case in CASES) {
  data <- read_data(case)
  fit <- lm(case$model, data = data)
  means <- pairs <- setNames(list(), character())
  for (column in case$compare) {
    grid <- emmeans::emmeans(fit, column, weights = "equal", data = data)
    means[[column]] <- mean_rows(grid, column)
    if (nlevels(data[[column]]) <= MAX_PAIR_LEVELS) pairs[[column]] <- pair_rows(grid, column)
  }
  result <- list(
    data = case$data, formula = case$patsy, nobs = nobs(fit),
    anova = list("1" = anova_rows(anova(fit)),
                 "2" = car_rows(fit, 2, case$name),
                 "3" = car_rows(fit, 3, case$name)),
    means = means, pairs = pairs)
  json <- jsonlite::toJSON(result, auto_unbox = TRUE, null = "null",
                           json_verbatim = TRUE, pretty = TRUE)
  writeLines(json, file.path(output_dir, paste0(case$name, ".json")), useBytes = TRUE)
}
