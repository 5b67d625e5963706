import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { describe, expect } from "vitest"
import * as Supervisor from "../../src/services/supervisor/Supervisor.js"
import { stepped } from "../pool/clock.js"
import { advance, settle, virtual } from "../support/virtual.js"

/** Makes services that write each step of their life to `events`. */
function recorder() {
  const events = []
  const note = (text) => Effect.sync(() => events.push(text))
  const service = (name, overrides = {}) => ({
    name,
    setup: Effect.acquireRelease(Effect.as(note(`setup ${name}`), name), () => note(`release ${name}`)),
    run: () => Effect.onInterrupt(Effect.never, () => note(`interrupt ${name}`)),
    shutdown: (value) => note(`shutdown ${value}`),
    ...overrides,
  })
  return { events, note, service }
}
const stopOf = (name) => [`interrupt ${name}`, `shutdown ${name}`, `release ${name}`]

describe("Supervisor", () => {
  virtual("starts in order and stops once, in reverse, in mid-run", function* () {
    const { events, service } = recorder()
    yield* Effect.scoped(
      Effect.gen(function* () {
        const supervisor = yield* Supervisor.make()
        expect(yield* supervisor.add(service("db"))).toBe("db")
        yield* supervisor.add(service("web"))
        yield* settle
        yield* Effect.all([supervisor.stop, supervisor.stop, supervisor.join], { concurrency: 3 })
      }),
    )
    expect(events).toEqual(["setup db", "setup web", ...stopOf("web"), ...stopOf("db")])
  })

  virtual("closing the scope stops services, even one added a moment before", function* () {
    const { events, service } = recorder()
    yield* Effect.scoped(Effect.flatMap(Supervisor.make(), ({ add }) => add(service("db", { run: undefined }))))
    expect(events).toEqual(["setup db", "shutdown db", "release db"])
  })

  virtual("a failure stops all, and join names the service", function* () {
    const { events, service } = recorder()
    const supervisor = yield* Supervisor.make()
    yield* supervisor.add(service("db"))
    yield* supervisor.add(service("web", { run: () => Effect.delay(Effect.fail("boom"), 100) }))
    yield* advance(100)
    const error = yield* Effect.flip(supervisor.join)
    expect(error).toMatchObject({ service: "web", cause: "boom", message: 'Service "web" failed: boom' })
    expect(events.slice(2)).toEqual(["shutdown web", "release web", ...stopOf("db")])
    expect(yield* Effect.flip(supervisor.add(service("late")))).toBeInstanceOf(Supervisor.ServiceStopped)
  })

  virtual("restarts after defects by the schedule, then gives up", function* (logs) {
    const { events, service } = recorder()
    const supervisor = yield* Supervisor.make()
    const restart = Schedule.intersect(Schedule.exponential(1000), Schedule.recurs(2))
    yield* supervisor.add(service("a", { run: () => Effect.die("bug"), restart }))
    yield* advance(2999)
    expect(yield* supervisor.status).toEqual([{ name: "a", state: "restarting", restarts: 1 }])
    yield* advance(1)
    expect((yield* Effect.flip(supervisor.join)).cause).toBe("bug")
    expect(events).toEqual(Array(3).fill(["setup a", "shutdown a", "release a"]).flat())
    expect(logs).toEqual([
      "The service failed; restarting in 1s",
      "The service failed; restarting in 2s",
      'Service "a" failed: bug',
    ])
  })

  virtual("a failed first set-up fails the add with its own error and harms no other", function* () {
    const { events, service } = recorder()
    const supervisor = yield* Supervisor.make()
    yield* supervisor.add(service("db"))
    const broken = service("web", { setup: Effect.fail("port taken"), restart: Schedule.forever })
    expect(yield* Effect.flip(supervisor.add(broken))).toBe("port taken")
    expect(yield* supervisor.status).toEqual([{ name: "db", state: "running", restarts: 0 }])
    expect(events).toEqual(["setup db"])
  })

  virtual("a stop, or an interrupted add, ends a set-up and runs no shutdown for it", function* () {
    const { events, note, service } = recorder()
    const supervisor = yield* Supervisor.make()
    const slow = (name) => service(name, { setup: Effect.onInterrupt(Effect.never, () => note(`abandon ${name}`)) })
    const first = yield* Effect.fork(supervisor.add(slow("a")))
    const second = yield* Effect.fork(supervisor.add(slow("b")))
    yield* settle
    yield* Fiber.interrupt(first)
    yield* supervisor.stop
    expect((yield* Effect.flip(second))._tag).toBe("ServiceStopped")
    expect(events).toEqual(["abandon a", "abandon b"])
  })

  virtual("a slow, stuck or failing shutdown does not keep the rest from stopping", function* (logs) {
    const { events, service } = recorder()
    const supervisor = yield* Supervisor.make({ grace: "2s" })
    const unstick = yield* Effect.makeLatch()
    yield* supervisor.add(service("db"))
    yield* supervisor.add(service("failing", { shutdown: () => Effect.fail("no") }))
    yield* supervisor.add(service("stuck", { run: () => Effect.uninterruptible(unstick.await), grace: "1s" }))
    yield* supervisor.add(service("slow", { shutdown: () => Effect.never }))
    yield* settle
    const stopping = yield* Effect.fork(supervisor.stop)
    yield* advance(3999)
    expect(events.slice(4)).toEqual(["interrupt slow", "release slow"])
    yield* advance(1)
    yield* stopping
    expect(events.slice(-3)).toEqual(stopOf("db"))
    expect(logs).toEqual([
      "Shutdown was interrupted after its grace of 2s",
      expect.stringContaining('"stuck" is stuck'),
      "Shutdown failed",
    ])
    yield* unstick.open
    yield* advance(1)
  })

  virtual("a failure is logged unless join takes it", function* (logs) {
    const [watched, alone] = [yield* Supervisor.make(), yield* Supervisor.make()]
    const joining = yield* Effect.fork(Effect.flip(watched.join))
    yield* watched.add({ name: "watched", run: () => Effect.delay(Effect.fail("boom"), 10) })
    yield* alone.add({ name: "alone", run: () => Effect.delay(Effect.fail("boom"), 10) })
    yield* advance(10)
    expect([(yield* joining).service, logs]).toEqual(["watched", ['Service "alone" failed: boom']])
  })

  virtual("a finalizer of run or of setup that fails while stopping is logged", function* (logs) {
    const supervisor = yield* Supervisor.make()
    const broken = Effect.addFinalizer(() => Effect.die("bug"))
    yield* supervisor.add({ name: "a", setup: broken })
    yield* supervisor.add({ name: "b", run: () => Effect.zipRight(broken, Effect.never) })
    yield* settle
    yield* supervisor.stop
    expect(logs).toEqual(Array(2).fill("The service failed while stopping"))
  })

  virtual("a run that returns no Effect is a failure", function* () {
    const supervisor = yield* Supervisor.make()
    yield* supervisor.add({ name: "a", run: () => {} })
    expect((yield* Effect.flip(supervisor.join)).message).toContain("expected an Effect")
  })

  stepped("a step of the clock does not cut a shutdown short", function* (clock) {
    const { events, note } = recorder()
    const supervisor = yield* Supervisor.make()
    const run = () => Effect.onInterrupt(Effect.never, () => Effect.sync(() => clock.step(3_600_000)))
    yield* supervisor.add({ name: "a", run, shutdown: () => Effect.delay(note("shut down"), 1000) })
    yield* settle
    yield* clock.adjustWith(1000)(supervisor.stop)
    expect(events).toEqual(["shut down"])
  })

  virtual("services come and go while it runs, and one may stop them all", function* () {
    const { events, service } = recorder()
    const supervisor = yield* Supervisor.make()
    yield* supervisor.add(service("once", { run: () => Effect.void }))
    yield* supervisor.add(service("a"))
    yield* settle
    expect([yield* supervisor.remove("a"), yield* supervisor.remove("a")]).toEqual([true, false])
    expect(yield* supervisor.status).toEqual([])
    yield* supervisor.add(service("a", { run: () => supervisor.stop }))
    yield* supervisor.join
    expect(events.filter((event) => event.startsWith("shutdown"))).toEqual([
      "shutdown once",
      "shutdown a",
      "shutdown a",
    ])
  })

  virtual("refuses bad definitions by name", function* () {
    const supervisor = yield* Supervisor.make()
    yield* supervisor.add({ name: "a" })
    const refusals = [{ name: "a" }, { name: "b", run: Effect.void }, { name: "b", restart: 3 }, { name: "b", stop: 1 }]
    const errors = yield* Effect.forEach(refusals, (service) => Effect.flip(supervisor.add(service)))
    expect(errors.map((error) => error.option)).toEqual(["name", "run", "restart", "stop"])
  })
})
