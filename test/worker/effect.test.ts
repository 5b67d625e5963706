import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Schema from "effect/Schema"
import * as Tracer from "effect/Tracer"
import { describe, expect } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { SqliteStore } from "../../src/sqlite.js"
import { advance, settle, virtual } from "../support/virtual.js"

const onStore = (name, body) =>
  virtual(name, function* (logs) {
    const program = Effect.scoped(Effect.gen(() => body(logs)))
    yield* Effect.provide(program, SqliteStore.layer({ path: ":memory:", drain: 0 }))
  })

const run = (type, payload, options = undefined) =>
  Effect.flatMap(Jobs.add(type, payload, options), ({ id }) => Jobs.result(type, id))

const reaches = (id, state) =>
  Effect.repeat(Effect.zipRight(settle, Jobs.get(id)), { until: (job) => job.state === state })

class Missing extends Schema.TaggedError<Missing>()("Missing", { path: Schema.String }) {}
class Factor extends Context.Tag("Factor")<Factor, bigint>() {}

const DAY = 86_400_000

describe("an Effect worker", () => {
  onStore("carries payloads, results, errors and services by their schemas", function* () {
    const payload = Schema.Struct({ n: Schema.BigInt })
    const Scale = Job.make("scale", { payload, result: Schema.BigInt, error: Missing })
    const handler = ({ n }) => (n < 0n ? new Missing({ path: "/x" }) : Effect.map(Factor, (factor) => factor * n))
    yield* Layer.build(Layer.provide(Worker.layer(Scale, handler), Layer.succeed(Factor, 10n ** 20n)))
    expect(yield* run(Scale, { n: 7n })).toBe(7n * 10n ** 20n)
    expect(yield* Effect.flip(run(Scale, { n: -1n }))).toEqual(new Missing({ path: "/x" }))
    expect((yield* Effect.flip(run(Scale, { n: 1 }))).message).toContain("n: Expected bigint")
  })

  onStore("fails only the job whose handler dies, interrupts itself or is no Effect", function* () {
    const Odd = Job.make("odd")
    const ways = {
      die: Effect.die("defect"),
      interrupt: Effect.interrupt,
      promise: Promise.resolve(),
      ok: Effect.succeed(1),
    }
    yield* Worker.make(Odd, (way) => ways[way], { concurrency: 1 })
    expect((yield* Effect.flip(run(Odd, "die"))).message).toBe("defect")
    expect((yield* Effect.flip(run(Odd, "interrupt"))).message).toContain("interrupted itself")
    expect((yield* Effect.flip(run(Odd, "promise"))).message).toContain("expected an Effect")
    expect(yield* run(Odd, "ok")).toBe(1)
  })

  onStore("ends a handler's fibers and finalizers before its job ends", function* () {
    const Forks = Job.make("forks")
    const ended = []
    const started = yield* Deferred.make()
    const note = (name) => () => Effect.sync(() => ended.push(name))
    yield* Worker.make(Forks, () =>
      Effect.gen(function* () {
        yield* Effect.addFinalizer(note("finalizer"))
        yield* Effect.fork(Effect.onInterrupt(Effect.never, note("child")))
        yield* Effect.forkScoped(Effect.onInterrupt(Effect.never, note("scoped")))
        yield* settle
        yield* Deferred.succeed(started, 1)
        yield* Effect.never
      }),
    )
    const { id } = yield* Jobs.add(Forks, null)
    yield* started
    yield* Jobs.cancel(id)
    expect((yield* Jobs.wait(id)).state).toBe("cancelled")
    expect(ended.toSorted()).toEqual(["child", "finalizer", "scoped"])
  })

  for (const span of [2 ** 31, 400 * DAY]) {
    onStore(`keeps a delay, a timeout and a backoff of ${span} ms`, function* () {
      const Slow = Job.make("slow", { timeout: span, backoff: span, attempts: 2, keep: "forever" })
      yield* Worker.make(Slow, (_, { attempt }) => (attempt === 1 ? Effect.never : Effect.succeed("done")))
      const { id } = yield* Jobs.add(Slow, null, { delay: span })
      for (const [before, after] of [
        ["scheduled", "running"],
        ["running", "scheduled"],
      ]) {
        yield* settle
        yield* advance(span - 1)
        expect((yield* Jobs.get(id)).state).toBe(before)
        yield* advance(1)
        yield* reaches(id, after)
      }
      yield* advance(span - 1)
      expect((yield* Jobs.get(id)).error.reason).toBe("timeout")
      yield* advance(span / 4 + 2)
      expect(yield* Jobs.result(Slow, id)).toBe("done")
    })
  }

  onStore("clears a backlog at its full rate, and no faster in any window", function* () {
    const Paced = Job.make("paced", { rate: "50/s" })
    const starts = []
    yield* Worker.make(Paced, () => Effect.map(Clock.currentTimeMillis, (now) => starts.push(now)))
    for (const [count, step, total] of [
      [10, 900, 10],
      [140, 100, 50],
      [0, 900, 60],
      [0, 100, 100],
      [0, 900, 110],
      [0, 0, 150],
    ]) {
      yield* Jobs.addMany(Paced, Array(count).fill(null))
      yield* Effect.repeat(settle, { until: () => starts.length >= total })
      yield* advance(step)
    }
    const counts = [0, 900, 1000, 1900, 2000, 2900].map((time) => starts.filter((start) => start === time).length)
    expect(counts).toEqual([10, 40, 10, 40, 10, 40])
  })

  onStore("is waited for, with a timeout, from a finalizer", function* () {
    const Quick = Job.make("quick")
    yield* Worker.make(Quick, () => Effect.void)
    const [now, later] = [yield* Jobs.add(Quick, 1), yield* Jobs.add(Quick, 2, { delay: "1d" })]
    expect((yield* Effect.uninterruptible(Jobs.wait(now.id, "1h"))).state).toBe("succeeded")
    const [job] = yield* Effect.all([Effect.uninterruptible(Jobs.wait(later.id, "1h")), advance("1 hour")], {
      concurrency: 2,
    })
    expect(job.state).toBe("scheduled")
  })

  onStore("removes finished jobs after their keep", function* () {
    const Brief = Job.make("brief", { keep: "1m" })
    yield* Worker.make(Brief, () => Effect.void)
    yield* run(Brief, 1)
    yield* advance(59_000)
    expect((yield* Jobs.counts()).succeeded).toBe(1)
    yield* advance(31_000)
    yield* advance(31_000)
    expect((yield* Jobs.counts()).succeeded).toBe(0)
  })

  onStore("settles a batch item by item, and finishes a tree", function* () {
    const Leaf = Job.make("leaf", { payload: Schema.Number, result: Schema.BigInt, batch: { size: 3 } })
    const Root = Job.make("root", { onChildFailure: "collect" })
    const answer = (n) => (n === 2 ? Either.left("even") : Either.right(BigInt(n)))
    yield* Worker.make(Leaf, (numbers) => Effect.succeed(numbers.map(answer)))
    yield* Worker.make(Root, (_, job) => job.spawnMany(Leaf, [1, 2, 3]), {
      finish: (_, children, job) => Effect.succeed([children.map(({ state }) => state), String(job.results(Leaf))]),
    })
    expect(yield* run(Root, null)).toEqual([["succeeded", "failed", "succeeded"], "1,3"])
  })

  onStore("marks a handler's logs, and its own, with the job", function* () {
    const lines = []
    const logger = Logger.make(({ message, annotations }) =>
      lines.push([String(message), Object.fromEntries(annotations)]),
    )
    const Noisy = Job.make("noisy")
    const worker = Worker.layer(Noisy, () => Effect.zipRight(Effect.log("hello"), Effect.fail("no")))
    yield* Layer.build(Layer.provide(worker, Logger.add(logger)))
    const { id } = yield* Effect.flip(run(Noisy, null))
    const marks = { jobId: id, type: "noisy", attempt: 1 }
    expect(lines).toEqual([
      ["hello", marks],
      ["Job failed: no", marks],
    ])
  })

  onStore("makes a span for each attempt, linked to the add, only under a tracer", function* () {
    const native = yield* Effect.tracer
    const spans = []
    const span = (...given) => spans[spans.push(native.span(...given)) - 1]
    const [Traced, Plain] = [Job.make("traced"), Job.make("plain")]
    const spanName = () => Effect.match(Effect.currentSpan, { onSuccess: ({ name }) => name, onFailure: () => "none" })
    yield* Effect.withTracer(Worker.make(Traced, spanName), Tracer.make({ span, context: native.context }))
    yield* Worker.make(Plain, spanName)
    const adder = yield* Effect.makeSpan("request")
    expect(yield* Effect.withParentSpan(run(Traced, null), adder)).toBe("job traced")
    expect(spans.map(({ links }) => links[0].span.spanId)).toEqual([adder.spanId])
    expect(yield* run(Plain, null)).toBe("none")
  })
})
