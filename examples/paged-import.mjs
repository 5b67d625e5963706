// Imports a paged listing, one step for each page. After a restart it goes on from the page that it had reached.
//   node examples/paged-import.mjs
import { once } from "node:events"
import { mkdtemp, rm } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { defineJob, open } from "jobscope/promise"

const listing = Array.from({ length: 45 }, (_, n) => `row ${n}`)
const imported = new Set()
const importAll = defineJob("import")

async function startWorker(jobs, fetchPage) {
  await jobs.work(importAll, async (_, job) => {
    for (let page = 1, cursor = 0; cursor !== null; page++) {
      // The step stores only the next cursor. It may run twice, so saving a row twice must do no harm.
      cursor = await job.step(`page-${page}`, async ({ signal }) => {
        const { rows, next } = await fetchPage(cursor, signal)
        for (const row of rows) imported.add(row)
        console.log(`imported page ${page}`)
        return next
      })
    }
  })
}

const pageAt = (cursor) => ({
  rows: listing.slice(cursor, cursor + 10),
  next: cursor + 10 < listing.length ? cursor + 10 : null,
})

const folder = await mkdtemp(join(tmpdir(), "paged-import-"))
const first = await open(join(folder, "jobs.db"))
const { id } = await first.add(importAll, {})

// The first worker is shut down while it waits for the third page.
await new Promise((reached) =>
  startWorker(first, async (cursor, signal) => {
    if (cursor < 20) return pageAt(cursor)
    reached()
    await once(signal, "abort")
    throw signal.reason
  }),
)
await first.close({ drain: 0 })
console.log("restarting")

const second = await open(join(folder, "jobs.db"))
await startWorker(second, pageAt)
await second.result(importAll, id)
console.log(`${imported.size} rows in ${(await second.steps(id)).length} steps`)
await second.close()
await rm(folder, { recursive: true })
