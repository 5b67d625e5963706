// Tests a worker with a fake queue, downloader and clock. An hour of retries takes no time, and nothing sleeps.
//   node examples/testing-a-worker.mjs
import assert from "node:assert/strict"
import { defineJob, httpHandler } from "jobscope/promise"
import { checkLeaks, openTest } from "jobscope/testing"

// The code under test. In production it is given `await open("jobs.db")`.
const download = defineJob("download", { attempts: 3, timeout: "1m" })
const announce = defineJob("announce")
async function startWorkers(jobs) {
  const get = httpHandler({ method: "GET", url: "https://files.example/{name}" })
  await jobs.work(download, async (file, job) => {
    const { body } = await get(file, job)
    await job.spawn(announce, { name: file.name, size: body.length })
  })
  await jobs.work(announce, httpHandler({ url: "https://chat.example/hook" }))
}

await checkLeaks(async () => {
  // The file server first hangs, then asks for an hour's rest, then answers.
  const replies = [{ delay: "forever" }, { status: 503, headers: { "retry-after": "3600" } }, { body: "12345" }]
  const jobs = await openTest({ http: ({ method }) => (method === "GET" ? replies.shift() : {}) })
  await startWorkers(jobs)

  const { id } = await jobs.add(download, { name: "a.txt" })
  await jobs.advance("1h")
  assert.equal(jobs.requests[0].aborted, true)
  assert.deepEqual(await jobs.added(announce), [])

  const { state, attempt } = await jobs.runUntilFinished(id)
  assert.deepEqual(jobs.requests.at(-1).json, { name: "a.txt", size: 5 })
  console.log(`${state} on attempt ${attempt}, after ${Math.floor(jobs.now() / 60_000)} minutes`)
  console.log(`in the background: ${jobs.requests.at(-1).method} ${jobs.requests.at(-1).url}`)
  await jobs.close()
})
