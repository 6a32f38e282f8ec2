test_that("holiform is installed from a folder or a git URL, and never by name", {
  for (source in list("holiform", "holiform==0.1.0", tempdir(), NULL, NA_character_)) {
    expect_error(install_holiform(source), "not on PyPI")
  }
  expect_error(install_holiform(), "not on PyPI")
  expect_identical(
    pip_requirement("https://example.org/holiform.git@v1", c("gurobi", "dask")),
    "holiform[gurobi,dask] @ git+https://example.org/holiform.git@v1"
  )
  expect_identical(
    pip_requirement("git@example.org:me/holiform.git", character()),
    "holiform @ git+ssh://git@example.org/me/holiform.git"
  )
})

test_that("holiform_precompile() hands its families to Python", {
  needs_python()
  expect_null(expect_invisible(holiform_precompile(character())))
  expect_error(holiform_precompile(c("poisson", "coxx")), "coxx", class = "holiform_option_error")
  expect_error(holiform_precompile(poisson()), "must be names")
})
