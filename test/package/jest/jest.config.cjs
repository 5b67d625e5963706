module.exports = {
  transform: { "\\.[cm]?[jt]s$": "@swc/jest" },
  transformIgnorePatterns: ["/node_modules/(?!(\\.pnpm/jobscope.*/)?jobscope/)"],
}
