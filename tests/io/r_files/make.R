# Writes the files in this folder, apart from histories.rda. Run it here, with R 4 and tibble.
ch <- rbind(c(1, 1, 0, 0), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 1, 1, 0), c(0, 0, 1, 0))
birds <- data.frame(
  ch = apply(ch, 1, paste, collapse = ""),
  stage = factor(c("young", "adult", NA, "young", "adult"), levels = c("young", "adult")),
  site = c("Zürich", "Genève", "a b?\\\"", NA, "Genève"),
  mass = c(20.5, NA, 1 / 3, 1e-300, 22),
  eggs = c(1L, NA, 3L, 4L, 5L),
  paired = c(TRUE, FALSE, TRUE, NA, TRUE),
  down = 5:1,
  ring = as.character(c(100000, NA, 3.5, 4, 5))
)
birds$site[1] <- iconv(birds$site[1], "UTF-8", "latin1")
for (version in 2:3) {
  save(birds, file = sprintf("birds%d.rda", version), version = version)
  saveRDS(birds, sprintf("birds%d_ascii.rds", version), version = version, ascii = TRUE)
}
save(birds, file = "birds_bzip2.RData", compress = "bzip2")
saveRDS(birds, "birds_xz.rds", compress = "xz")
writeBin(serialize(birds, NULL, ascii = NA), "birds_hex.rds")
writeBin(serialize(birds, NULL, xdr = FALSE), "birds_native.rds")

# Data among all the other things that a workspace gathers.
compiled <- compiler::cmpfun(function(x) { for (i in 1:3) x <- x + i; stop("never run") })
borrowed <- mean
primitive <- sum
place <- new.env()
place$itself <- place
delayedAssign("promise", stop("never run"), assign.env = place)
family <- binomial()$linkinv
model <- y ~ a + b
bytes <- as.raw(1:3)
roots <- 1i
pointer <- new("externalptr")
.hidden <- 1
last <- birds["ch"]
save(compiled, borrowed, primitive, place, family, model, bytes, roots, pointer, .hidden, last,
     file = "clutter.rda", compress = "xz")

named <- ch
dimnames(named) <- list(c("a", "b", "c", "d", "e"), c(2001, 2002, 2004, 2005))
gaps <- ch
gaps[1, 3] <- NA
marray <- rbind(c(5, 2, 1, 12), c(0, 6, 2, 14), c(0, 0, 7, 11))
dimnames(marray) <- list(released = 2001:2003, recaptured = c(2002:2004, "never"))
y <- array(NA, c(3, 3, 2), list(NULL, night = NULL, year = c(2015, 2018)))
y[, , 1] <- rbind(c(1, 0, 1), c(0, 1, 0), c(0, 0, 0))
y[, 1:2, 2] <- rbind(c(0, 1), c(0, 0), c(1, 1))
cube <- array(c(ch, 1 - ch), c(5, 4, 2), list(NULL, NULL, c("seen", "missed")))
study <- list(
  ch = ch, sex = factor(c("m", "f", "f", "m", "f")), count = 1:4, named = named, gaps = gaps,
  truth = ch == 1, marray = marray, y = y, turned = aperm(y, c(3, 1, 2)), cube = cube,
  shuffled = c(b = 1, a = 2, c = 3, d = 4, e = 5), text = birds$ch,
  `more birds` = list(birds["ch"], inner = birds[4:5, "ch", drop = FALSE])
)
save(study, file = "study.rda")
saveRDS(study[c("ch", "sex")], "list.rds")
setClass("Survey", representation(y = "matrix"))
saveRDS(new("Survey", y = ch), "slots.rds")
saveRDS(structure(cube, class = "capthist", traps = data.frame(x = 1:2, y = 0)), "classed.rds")

clock <- c("2020-01-01 00:30", "2020-07-01 23:45", NA)
long <- readBin(as.raw(c(0, 0x20, 0, 0, 0, 0, 0, 1, rep(0, 7), 7, 0x80, rep(0, 7))), "double", 3,
                endian = "big")
columns <- tibble::tibble(
  day = as.Date(c("1969-12-31", "2020-02-29", NA)),
  east = as.POSIXct(clock, tz = "Pacific/Auckland"),
  west = as.POSIXct(clock, tz = "America/Denver"),
  fields = as.POSIXlt(clock, tz = "Europe/Zurich"),
  size = ordered(c("small", "large", "small"), c("small", "medium", "large")),
  blank = addNA(factor(c("x", NA, "x"))),
  sorted = sort(c(3, 1, 2)),
  scaled = scale(1:3),
  pair = cbind(a = 1:3, b = 4:6),
  inner = data.frame(u = 7:9),
  lists = list(1, 2:3, "a")
)
columns <- structure(c(columns, list(tag = structure(long, class = "integer64"))),
                     class = class(columns), row.names = c(NA, -3L))
saveRDS(columns, "columns.rds")

live <- data.frame(
  ring = c("A", "B", "A", "C"),
  date = as.POSIXct(paste0(c(2019, 2019, 2020, 2021), "-01-01 00:30"), tz = "Europe/Zurich")
)
dead <- data.frame(ring = "B", date = as.POSIXct("2020-06-01", tz = "Europe/Zurich"))
zoneless <- live
attr(zoneless$date, "tzone") <- ""
save(live, dead, zoneless, file = "records.rda")

unmarked <- data.frame(ch = c("11", "10"), site = c(rawToChar(as.raw(c(0x50, 0xe9, 0x63, 0x73))), "x"))
saveRDS(unmarked, "unmarked_text.rds", version = 2)
