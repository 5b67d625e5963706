import * as Effect from "effect/Effect"
import fc from "fast-check"
import { describe, expect, it, onTestFinished } from "vitest"
import { nextRuns } from "../../src/promise.js"
import * as Schedules from "../../src/services/jobs/Schedules.js"
import * as Cron from "../../src/services/schedules/Cron.js"
import { vixieWarning } from "../../src/services/schedules/CronDialects.js"

const runs = (cron, timezone, from, count) =>
  nextRuns({ cron, timezone, from: new Date(from), count }).map((date) => date.toISOString().replace(/:00\.000Z$/, ""))

const between = (next, from, to) => {
  const all = []
  for (let at = next(from - 1); at < to; at = next(at)) all.push(at)
  return all
}

describe("cron", () => {
  it.each([
    ["0 3 * * *", ["2030-01-01T03:00", "2030-01-02T03:00"]],
    ["30 0 3 * * *", ["2030-01-01T03:00:30.000Z", "2030-01-02T03:00:30.000Z"]],
    ["  0\t9 * JAN,feb mon-Tue ", ["2030-01-01T09:00", "2030-01-07T09:00"]],
    ["0 0 * * 7", ["2030-01-06T00:00", "2030-01-13T00:00"]],
    ["0 0 * * sat-SUN", ["2030-01-05T00:00", "2030-01-06T00:00"]],
    ["0 0 * * sun-sun", ["2030-01-06T00:00", "2030-01-13T00:00"]],
    ["*/60 * * * *", ["2030-01-01T01:00", "2030-01-01T02:00"]],
    ["0 0 2 * fri", ["2030-01-02T00:00", "2030-01-04T00:00"]],
    ["0 0 L * *", ["2030-01-31T00:00", "2030-02-28T00:00"]],
    ["0 0 * * 1#2", ["2030-01-14T00:00", "2030-02-11T00:00"]],
    ["0 0 29 2 *", ["2032-02-29T00:00", "2036-02-29T00:00"]],
    ["0 0-1,1-2 * * *", ["2030-01-01T01:00", "2030-01-01T02:00"]],
    ["0 0 * * 0,7", ["2030-01-06T00:00", "2030-01-13T00:00"]],
    ["0 0 * * sat-sun,SUN,6", ["2030-01-05T00:00", "2030-01-06T00:00"]],
    ["0 0 L,30,L 1,jan-feb *", ["2030-01-30T00:00", "2030-01-31T00:00"]],
    ["0 0 * * 5L,5L", ["2030-01-25T00:00", "2030-02-22T00:00"]],
    ["*/20,*/30 */1 * * * *", ["2030-01-01T00:00:20.000Z", "2030-01-01T00:00:30.000Z"]],
    ["0 0 10 * * ?", ["2030-01-01T10:00", "2030-01-02T10:00"]],
    ["0 0 10 ? * wed", ["2030-01-02T10:00", "2030-01-09T10:00"]],
    ["@daily", ["2030-01-02T00:00", "2030-01-03T00:00"]],
    ["@Midnight", ["2030-01-02T00:00", "2030-01-03T00:00"]],
    ["@weekly", ["2030-01-06T00:00", "2030-01-13T00:00"]],
    ["@yearly", ["2031-01-01T00:00", "2032-01-01T00:00"]],
  ])("reads %j", (cron, expected) => {
    expect(runs(cron, undefined, "2030-01-01T00:00Z", 2)).toEqual(expected)
  })

  it.each(["UTC", "America/Los_Angeles", "Asia/Kolkata"])("fires a fixed time once a day, on a host in %s", (host) => {
    const { TZ } = process.env
    process.env.TZ = host
    onTestFinished(() => void (TZ === undefined ? delete process.env.TZ : Object.assign(process.env, { TZ })))
    const [berlin, newYork] = ["Europe/Berlin", "America/New_York"]
    expect(runs("30 2 * * *", berlin, "2026-03-28", 3)).toEqual([
      "2026-03-28T01:30",
      "2026-03-29T01:30",
      "2026-03-30T00:30",
    ])
    expect(runs("30 2 * * *", berlin, "2026-10-24", 3)).toEqual([
      "2026-10-24T00:30",
      "2026-10-25T00:30",
      "2026-10-26T01:30",
    ])
    expect(runs("30 1 * * *", newYork, "2026-03-07", 3)).toEqual([
      "2026-03-07T06:30",
      "2026-03-08T06:30",
      "2026-03-09T05:30",
    ])
    expect(runs("30 1 * * *", newYork, "2026-10-31", 3)).toEqual([
      "2026-10-31T05:30",
      "2026-11-01T05:30",
      "2026-11-02T06:30",
    ])
    expect(runs("0 3 * * *", undefined, "2026-10-31", 1)).toEqual(["2026-10-31T03:00"])
  })

  it("gives the same answer from inside a repeated hour and just after a skipped one", () => {
    expect(runs("30 2 * * *", "Europe/Berlin", "2026-10-25T01:10Z", 1)).toEqual(["2026-10-26T01:30"])
    expect(runs("30 2 * * *", "Europe/Berlin", "2026-03-29T01:10Z", 1)).toEqual(["2026-03-29T01:30"])
  })

  it.each([
    ["*/15 * * * *", "2026-10-24T22:00Z", 25, 100],
    ["*/15 * * * *", "2026-03-28T23:00Z", 23, 92],
    ["@hourly", "2026-10-24T22:00Z", 25, 25],
    ["*/15 1-3 * * *", "2026-10-24T22:00Z", 25, 16],
    ["0,30 2 * * *", "2026-10-24T22:00Z", 25, 2],
  ])("%s from %s over a day of %i hours fires %i times", (cron, start, hours, count) => {
    const from = Date.parse(start)
    expect(between(Cron.parse(cron, "Europe/Berlin", ""), from, from + hours * 3_600_000)).toHaveLength(count)
  })

  it.each(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Africa/Cairo", "Asia/Kathmandu"])(
    "fires on each day of a year in %s",
    (timeZone) => {
      const day = new Intl.DateTimeFormat("sv", { timeZone })
      for (const cron of ["0 0 * * *", "15 2 * * *"]) {
        const all = between(Cron.parse(cron, timeZone, ""), Date.UTC(2026, 0, 1), Date.UTC(2027, 0, 1))
        expect([all.length, new Set(all.map((at) => day.format(at))).size]).toEqual([365, 365])
      }
    },
  )

  it("has one set of instants, from whatever moment it is asked", () => {
    const changes = [
      ["Europe/Berlin", "2026-03-29T01:00Z"],
      ["Europe/Berlin", "2026-10-25T01:00Z"],
      ["Australia/Lord_Howe", "2026-04-04T15:00Z"],
      ["Australia/Lord_Howe", "2026-10-03T15:30Z"],
    ]
    const crons = fc.constantFrom("30 2 * * *", "45 1 * * *", "*/25 * * * *", "0 2,3 * * *", "10 2 * * sun")
    const property = fc.property(
      fc.constantFrom(...changes),
      crons,
      fc.integer({ min: -180, max: 180 }),
      ([zone, change], cron, minutes) => {
        const next = Cron.parse(cron, zone, "")
        const time = Date.parse(change) + minutes * 60_000
        let walked = next(Date.parse(change) - 4 * 3_600_000)
        while (walked <= time) walked = next(walked)
        expect(next(time)).toBe(walked)
      },
    )
    fc.assert(property, { seed: 7, numRuns: 150 })
  })

  it("gives later instants or a clear refusal for any expression", () => {
    const odd = fc.constantFrom(..."? L H 5L 1#5 0 31 99 -1 sun feb 1-3 3-1 */7 */0 H/5 H(1-2) 1,2 1, / x".split(" "))
    const field = fc.oneof({ arbitrary: fc.constantFrom("*", "2"), weight: 3 }, odd)
    const outcomes = new Set()
    for (const fields of fc.sample(fc.array(field, { minLength: 5, maxLength: 6 }), { seed: 4, numRuns: 150 })) {
      const answer = Effect.runSync(Effect.either(Schedules.nextRuns({ cron: fields.join(" "), from: new Date(0) })))
      outcomes.add(answer._tag)
      if (answer._tag === "Left") expect(answer.left.option).toBe("cron")
      else expect(answer.right.every((at, n, all) => at > (all[n - 1] ?? 0))).toBe(true)
    }
    expect(outcomes.size).toBe(2)
  })

  it("spreads H by the schedule's name, the same in every process", () => {
    const first = (name) => nextRuns({ cron: "H H * * *", name, from: new Date(0), count: 1 })[0].getTime()
    // A version of cron-parser that hashed otherwise would move stored schedules.
    expect(first("preview")).toBe(Date.parse("1970-01-01T03:09Z"))
    expect(first("a")).not.toBe(first("b"))
  })
})

it("warns only of day fields that Vixie cron would combine differently", () => {
  const differing = ["0 0 */2 * mon", "0 0 1-7 * */7", "0 0 0 */1 * 1"]
  const alike = ["0 0 */2 * *", "0 0 * * */2", "0 0 1,15 * mon", "0 0 0 */2 * ?", "*/5 */2 1 */3 1", "@daily"]
  expect([...differing, ...alike].filter((cron) => vixieWarning(cron) !== undefined)).toEqual(differing)
})

it("fires `every` at multiples of it", () => {
  const dates = nextRuns({ every: "10m", from: new Date("2030-01-01T00:04Z"), count: 2 })
  expect(dates).toEqual([new Date("2030-01-01T00:10Z"), new Date("2030-01-01T00:20Z")])
})

it.each([
  [{ cron: "0 0 30 2 *" }, "cron", /never comes/],
  [{ cron: "0 0 31 4,6 *" }, "cron", /never comes/],
  [{ cron: "61 * * * *" }, "cron", /malformed/],
  [{ cron: "*/0 * * * *" }, "cron", /malformed/],
  [{ cron: "*/90 * * * *" }, "cron", /use "every"/],
  [{ cron: "0 0 */36 * * *" }, "cron", /24 values/],
  [{ cron: "1,,1 * * * *" }, "cron", /malformed/],
  [{ cron: "1,1,61 * * * *" }, "cron", /malformed/],
  [{ cron: "0 10 * * ? *" }, "cron", /AWS.*Write "0 10 \* \* \*"\./],
  [{ cron: "cron(0/15 8 ? * 2-6 *)" }, "cron", /Write "0\/15 8 \* \* mon-fri"/],
  [{ cron: "0 8 ? * 3#2 2031" }, "cron", /Write "0 8 \* \* tue#2", which fires in every year/],
  [{ cron: "* * * *" }, "cron", /five fields/],
  [{ cron: "" }, "cron", /five fields/],
  [{ cron: "@reboot" }, "cron", /five fields/],
  [{ cron: 5 }, "cron", /five fields/],
  [{ cron: "@daily", timezone: "Mars/Olympus" }, "timezone", /Mars/],
  [{ cron: "@daily", every: "1h" }, "every", /both/],
  [{ every: "1h", timezone: "UTC" }, "timezone", /no effect/],
  [{ every: "0s" }, "every", /above zero/],
  [{ evry: "1h" }, "evry", /Did you mean "every"/],
  [{}, "cron", /needs/],
])("refuses %j", (options, option, message) => {
  expect(() => nextRuns(options)).toThrow(expect.objectContaining({ option, message: expect.stringMatching(message) }))
})
