const { createPool } = require("jobscope/promise")

for (const entry of ["", "/sqlite", "/postgres", "/server", "/testing"]) require(`jobscope${entry}`)
const pool = createPool(async (word) => word)
pool
  .run("ok")
  .then(console.log)
  .finally(() => pool.close())
