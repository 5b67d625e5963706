import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { gunzipSync } from "node:zlib"
import { emptyDatabase, sql } from "../support/postgres.js"
import { tempDir } from "../support/waiting.js"

export const sample = (format, name) => readFileSync(join("test/formats", String(format), name))

/** Each makes a store from the sample of a format, for the current test, and answers with its location. */
export const restore = {
  sqlite: (format) => {
    const path = join(tempDir(), "jobs.db")
    writeFileSync(path, gunzipSync(sample(format, "sqlite.db.gz")))
    return path
  },
  postgres: async (format) => {
    const url = await emptyDatabase()
    await sql(url, String(gunzipSync(sample(format, "postgres.sql.gz"))))
    return url
  },
}
