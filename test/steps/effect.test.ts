import { Context, Effect, Logger, LogLevel, Schema } from "effect"
import { expect, it } from "vitest"
import { Job, Jobs, Worker } from "../../src/index.js"
import { Testing } from "../../src/testing.js"

class Declined extends Schema.TaggedError<Declined>()("Declined", { code: Schema.Number }) {}
class Bank extends Context.Tag("Bank")<Bank, Array<string>>() {}

const Flow = Job.make("flow")
const harnessed = (name, body) =>
  it(name, () =>
    Effect.runPromise(
      Effect.gen(body).pipe(
        Effect.scoped,
        Effect.provideService(Bank, []),
        Effect.provide(Testing.layer()),
        Logger.withMinimumLogLevel(LogLevel.None),
      ),
    ),
  )
const book = (entry) => Effect.map(Bank, (bank) => bank.push(entry))
const start = (handler, type = Flow) =>
  Effect.gen(function* () {
    yield* Worker.make(type, (_, job) => Effect.gen(() => handler(job)))
    const { id } = yield* Jobs.add(type, null)
    yield* Testing.runUntilIdle
    return id
  })

harnessed("interrupts a handler that is parked, and decodes results in every run", function* () {
  const id = yield* start(function* (job) {
    yield* Effect.addFinalizer(() => book("closed"))
    const at = yield* job.step("when", Effect.as(book("when"), new Date(5)), { result: Schema.Date })
    yield* job.sleep("month", "30d")
    const approval = yield* job.waitFor("approved", { schema: Schema.NumberFromString })
    return at.getTime() + approval.value
  })
  yield* Jobs.send(id, "approved", "2")
  expect(yield* Testing.runUntilFinished(id, "31d")).toMatchObject({ result: 7, attempt: 1 })
  expect(yield* Bank).toEqual(["when", "closed", "closed"])
})

harnessed("raises a typed error as it was, from its record too, and any other as StepFailed", function* () {
  yield* Testing.crashAfter("untyped")
  const id = yield* start(function* (job) {
    const typed = yield* Effect.flip(job.step("typed", Effect.fail(new Declined({ code: 51 })), { error: Declined }))
    const untyped = yield* Effect.flip(job.step("untyped", Effect.die(new Error("bug")), { error: Declined }))
    return [typed instanceof Declined, typed.code, untyped._tag, untyped.cause.message]
  })
  expect((yield* Jobs.get(id)).result).toEqual([true, 51, "StepFailed", "bug"])
  expect(yield* Testing.attempts()).toHaveLength(2)
})

harnessed("uses no further attempts on a recorded failure", function* () {
  const id = yield* start(
    function* (job) {
      yield* job.step("pay", Effect.fail(new Declined({ code: 5 })), { error: Declined, attempts: 1 })
    },
    Job.make("flow", { attempts: 4, error: Declined }),
  )
  expect(yield* Jobs.get(id)).toMatchObject({ state: "failed", attempt: 1, error: { data: { code: 5 } } })
})

harnessed("does not run the loser of a race again, and leaves its event for a later wait", function* () {
  const id = yield* start(function* (job) {
    const slow = job.step("slow", Effect.zipRight(book("slow"), Effect.sleep("1 hour")))
    const winner = yield* Effect.raceAll([
      slow,
      job.waitFor("early", { event: "reply" }),
      Effect.as(job.sleep("nap", "1m"), "timer"),
    ])
    return [winner, (yield* job.waitFor("late", { event: "reply" })).value]
  })
  yield* Testing.advance("2h")
  yield* Jobs.send(id, "reply", "yes")
  expect((yield* Testing.runUntilFinished(id)).result).toEqual(["timer", "yes"])
  expect(yield* Bank).toEqual(["slow"])
})

harnessed("gives a step with an undo its grace, and undoes it with the handler's services", function* () {
  const id = yield* start(function* (job) {
    yield* job.step("first", Effect.succeed("a"), { undo: (it) => book(`undo ${it}`) })
    yield* job.step("second", Effect.as(Effect.sleep("2 seconds"), "b"), { undo: (it) => book(`undo ${it}`) })
    yield* job.step("third", book("third"))
  })
  yield* Jobs.cancel(id)
  expect((yield* Testing.runUntilFinished(id)).state).toBe("cancelled")
  expect(yield* Bank).toEqual(["undo b", "undo a"])
})

harnessed("fails a call with the child's own error", function* () {
  const Pay = Job.make("pay", { error: Declined })
  yield* Worker.make(Pay, () => Effect.fail(new Declined({ code: 7 })))
  const id = yield* start(function* (job) {
    return yield* Effect.catchTag(job.call("pay", Pay, null), "Declined", ({ code }) => Effect.succeed(code))
  })
  expect((yield* Testing.runUntilFinished(id)).result).toBe(7)
})

harnessed("refuses a wait inside a step, and does not hang on one in a finalizer", function* () {
  const id = yield* start(function* (job) {
    const nested = yield* Effect.flip(job.step("outer", Effect.zipRight(Effect.yieldNow(), job.sleep("inner", "1d"))))
    yield* Effect.ensuring(Effect.void, Effect.orDie(job.sleep("finally", "1d")))
    return nested.message
  })
  expect((yield* Testing.runUntilFinished(id)).result).toContain('inside step "outer"')
})
