// Memory must stay flat as large jobs grow in number, and each stated limit must fit a small heap.
import { connect } from "node:net"
import { setTimeout as sleep } from "node:timers/promises"
import { expectCount, recorded } from "../harness/checks.mjs"
import { now, range, sum, written } from "../harness/numbers.mjs"
import { output, trial } from "../harness/processes.mjs"
import { bin, fixture, withService } from "../harness/service.mjs"
import { storeNames, withStore } from "../harness/stores.mjs"
import { peakMemory } from "../harness/usage.mjs"

const counting = { job: { module: fixture("counting.mjs"), concurrency: 100 } }

/** Limits the heap of every Node process that `run` starts. */
async function withHeap(megabytes, run) {
  const before = process.env.NODE_OPTIONS ?? ""
  process.env.NODE_OPTIONS = `${before} --max-old-space-size=${megabytes}`
  try {
    return await run()
  } finally {
    process.env.NODE_OPTIONS = before
  }
}

/** Sends `line` on `count` connections. `seen` counts those whose answer has held `marker`. */
function clients(url, count, line, marker, body = "") {
  const state = { seen: 0 }
  for (const _ of range(count)) {
    const socket = connect(new URL(url).port, "127.0.0.1").on("error", () => {})
    let tail = ""
    const read = (chunk) => {
      const text = tail + chunk.toString("latin1")
      tail = text.slice(-marker.length)
      if (!text.includes(marker)) return
      state.seen++
      socket.off("data", read)
    }
    socket
      .on("data", read)
      .write(`${line} HTTP/1.1\r\nhost: localhost\r\ncontent-length: ${body.length}\r\n\r\n${body}`)
    socket.unref()
  }
  return state
}

const streams = async (store, count) => {
  await trial("memory.fill", { store, count })
  return withService(store, {}, async (service) => {
    const following = clients(service.url, 20, "GET /v1/events", "event: stats")
    await recorded("streams with an event", () => following.seen, 20)
    await sleep(500)
    return { memory: peakMemory(service.pid) }
  })
}

const growing = [
  {
    name: "results",
    work: "results of 200 KB, on a heap of 400 MB",
    count: 500,
    run: (store, count) => withHeap(400, () => trial("memory.results", { store, count })),
  },
  // A finish step is given every child, so its memory is linear. Their payloads must stay out of the heap.
  {
    name: "children",
    work: "children of 1 MB in a finish step, on a heap of 200 MB",
    count: 30,
    atMost: 10,
    run: (store, count) => withHeap(200, () => trial("memory.children", { store, count })),
  },
  { name: "streams", work: "jobs of 1 MB and 20 event streams", count: 10, run: streams },
]

export const largeJobs = (kind) => ({
  name: `large-jobs-${kind}`,
  about: `memory with ten times as many large jobs, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) =>
    Object.fromEntries(
      growing.flatMap(({ name, count, run }) =>
        [1, 10].map((times) => [
          `${name} x${times}`,
          () => withStore(kind, (store) => run(store, Math.ceil(count * scale) * times)),
        ]),
      ),
    ),
  rows: (figures, scale) =>
    growing.map(({ name, work, count, atMost = 2 }) => ({
      work: `Peak memory with ${written(Math.ceil(count * scale) * 10)} ${work}`,
      unit: "MB",
      ours: figures[`${name} x10`].memory,
      against: "a tenth as many",
      theirs: figures[`${name} x1`].memory,
      atMost,
    })),
})

const serving = (jobs, use) => () => withStore("sqlite", (store) => withHeap(512, () => withService(store, jobs, use)))

const followers = (lines) =>
  serving({ job: { module: fixture("logging.mjs") } }, async ({ url, call }) => {
    const { id } = await call("/v1/jobs?wait=1m", { type: "job", payload: lines })
    const following = clients(url, 40, `GET /v1/events?job=${id}`, "event: end")
    let worst = 0
    const probe = async () => {
      const began = now()
      await call("/healthz")
      worst = Math.max(worst, now() - began)
      return following.seen
    }
    await recorded("streams that ended", probe, 40)
    return { worst }
  })

const waiters = (count) =>
  serving(counting, async ({ url, call, pid }) => {
    await call("/v1/types/job/pause", {})
    const groups = []
    // In groups, or the kernel's queue of connections to accept would overflow.
    for (let sent = 0; sent < count; ) {
      const size = Math.min(1000, count - sent)
      groups.push(clients(url, size, "POST /v1/jobs?wait=1h", '"succeeded"', '{"type":"job"}'))
      sent += size
      await recorded("jobs added", async () => (await call("/v1/stats")).counts.queued, sent)
    }
    await call("/v1/types/job/resume", {})
    await recorded("callers answered", () => sum(groups.map(({ seen }) => seen)), count)
    return { memory: peakMemory(pid) }
  })

const adding = (count) => () =>
  withStore("sqlite", async (store) => {
    await withService(store, counting, () => {})
    const input = range(count)
      .map((n) => `{"n":${n},"to":"user-${n}@example.com"}\n`)
      .join("")
    let memory = 0
    const watch = (child) => child.stdout.once("data", () => (memory = peakMemory(child.pid)))
    const ids = await output(process.execPath, ["--max-old-space-size=512", bin, "add", "job", "--store", store], {
      input,
      watch,
    })
    expectCount("ids printed", ids.split("\n").length - 1, count)
    return { memory }
  })

export const limits = {
  name: "limits",
  about: "the service and the command line at their stated limits, with a heap of 512 MB",
  rounds: 1,
  sides: (scale) => ({
    followers: followers(Math.ceil(20_000 * scale)),
    waiters: waiters(Math.ceil(10_000 * Math.min(scale, 1))),
    add: adding(Math.ceil(1e6 * Math.min(scale, 1))),
  }),
  rows: ({ followers, waiters, add }) =>
    [
      { work: "Slowest health check while 40 clients follow a log", unit: "ms", ours: followers.worst, theirs: 250 },
      { work: "Peak memory with the most callers on ?wait", unit: "MB", ours: waiters.memory, theirs: 512 },
      { work: "Peak memory of jobscope add with the most lines", unit: "MB", ours: add.memory, theirs: 512 },
    ].map((row) => ({ ...row, against: "limit", atMost: 1 })),
}
