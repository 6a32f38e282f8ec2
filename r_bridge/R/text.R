# Text and expressions as they cross to and from Python, which speaks UTF-8. In the C locale R knows
# no letter beyond ASCII, and holds such text as unmarked bytes; those are taken to be UTF-8.

in_c_locale <- function() {
  !l10n_info()[["MBCS"]] && !l10n_info()[["Latin-1"]]
}

as_utf8 <- function(text) {
  if (in_c_locale() && any(plain <- Encoding(text) == "unknown" & validUTF8(text))) {
    Encoding(text[plain]) <- "UTF-8"
  }
  iconv(enc2utf8(text), "UTF-8", "UTF-8", sub = "byte")
}

as_native <- function(text) {
  text <- as.character(text)
  if (in_c_locale() && length(text)) {
    Encoding(text) <- "unknown"
  }
  text
}

write_expression <- function(expression) {
  text <- deparse1(expression, backtick = TRUE, control = c("keepNA", "niceNames"))
  if (in_c_locale()) {
    escapes <- gregexpr("\\\\\\\\(*SKIP)(*FAIL)|\\\\[23][0-7]{2}", text, perl = TRUE)
    codes <- strtoi(substring(regmatches(text, escapes)[[1]], 2), 8)
    regmatches(text, escapes) <- list(rawToChar(as.raw(codes), multiple = TRUE))
  }
  as_utf8(text)
}

read_expression <- function(text) {
  if (in_c_locale()) {
    quoted <- "([`\"])(?:\\\\.|(?!\\1).)*\\1(*SKIP)(*FAIL)"
    name <- "([\\w.]*[^[:ascii:]](?:[\\w.]|[^[:ascii:]])*)"
    text <- as_native(gsub(paste0(quoted, "|", name), "`\\2`", text, perl = TRUE))
  }
  str2lang(text)
}
