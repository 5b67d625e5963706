// biome-ignore-all lint/suspicious/noTemplateCurlyInString: shell scripts have expansions of this form
import { execFileSync } from "node:child_process"
import fc from "fast-check"
import { expect, it } from "vitest"
import * as ConfigText from "../../src/programs/import/ConfigText.js"
import { timesOf } from "../../src/programs/import/CronFields.js"
import * as Crontab from "../../src/programs/import/Crontab.js"
import { translate } from "../../src/programs/import/Translation.js"
import * as Cron from "../../src/services/schedules/Cron.js"
import * as Template from "../../src/services/templates/Template.js"
import { load } from "./load.js"

const machine = { timezone: "Europe/Berlin", user: "ada", home: "/home/ada" }
const plain = (text) => text && Template.render(Template.parse(text), undefined)

/** The config's text, and its jobs as the service reads them. */
async function imported(crontab, system = false) {
  const items = translate(Crontab.read(crontab), machine, system)
  const text = ConfigText.write(items)
  const plan = await load(text)
  expect(plan, text).toHaveProperty("jobs")
  const jobs = plan.jobs.map(({ section: { name, work, schedules, atStart } }) => ({
    name,
    ...work,
    ...[...schedules, ...atStart][0].options,
  }))
  return { text, jobs, faults: items.filter(({ kind }) => kind === "fault").map(({ line }) => line) }
}

it("carries over a user's crontab", async () => {
  const { text, jobs, faults } = await imported(`# Nightly
MAILTO=ops@example.com
PATH = "/opt/bin:/usr/bin"
 30 3\t* * mon-fri  cd /srv && flock -n /tmp/b.lock ./backup.sh db-$(date +\\%F) | awk '{print $1} {exit}'
CRON_TZ=Asia/Tokyo
SHELL=/bin/bash
@daily /usr/bin/php /srv/backup.php%Dear {name},%100\\%
@REBOOT sleep 60; ./start
61 * * * * late
*/5 * * * * * seconds
0 3 * * five-fields
`)
  const env = { PATH: "/opt/bin:/usr/bin" }
  expect(jobs).toEqual([
    {
      ...{ name: "backup", cron: "30 3 * * mon-fri", timezone: "Europe/Berlin", missed: "skip", cwd: "/home/ada", env },
      shell: "cd /srv && flock -n /tmp/b.lock ./backup.sh db-$(date +%F) | awk '{print $1} {{exit}}'",
    },
    {
      ...{ name: "backup-2", cron: "@daily", timezone: "Asia/Tokyo", missed: "skip", cwd: "/home/ada" },
      command: ["/bin/bash", "-c", "/usr/bin/php /srv/backup.php"],
      stdin: "Dear {{name}},\n100%\n",
      env: { ...env, SHELL: "/bin/bash" },
    },
    expect.objectContaining({ name: "start", cron: "@reboot" }),
  ])
  expect(faults).toEqual([9, 10, 11])
  expect(text).toMatch(/# Nightly\n.*MAILTO=ops@example.com is not carried over.*jobscope.failed/s)
})

it("runs the entries of a system crontab as their users", async () => {
  const { jobs, faults } = await imported("@hourly ada mine\n@hourly www-data theirs\n@hourly /bin/nobody", true)
  expect([jobs[0].shell, jobs[1].command.slice(0, 3), faults]).toEqual([
    "mine",
    ["/sbin/runuser", "-u", "www-data"],
    [3],
  ])
})

it("tests the weekday in the script where both day fields must match", async () => {
  const { jobs } = await imported("CRON_TZ=UTC\n0 0 */2 * 0-2 echo early # note\n0 0 */2 * 3-6 echo late")
  // A function in place of `date`, so that the test does not depend on the day.
  const run = ({ shell }) => execFileSync("/bin/sh", ["-c", `date() { echo 3; }; ${shell}`], { encoding: "utf8" })
  expect([jobs[0].cron, jobs.map(run)]).toEqual(["0 0 */2 * *", ["", "late\n"]])
})

it("fires when Vixie cron would", () => {
  const field = (least, most) => {
    const value = fc.integer({ min: least, max: most })
    const range = fc
      .tuple(value, value)
      .map(([a, b]) => [Math.min(a, b), Math.max(a, b), `${Math.min(a, b)}-${Math.max(a, b)}`])
    const span = fc.oneof(range, fc.constant([least, most, "*"]))
    const stepped = fc.tuple(span, fc.option(fc.integer({ min: 1, max: most + 9 }), { freq: 2 }))
    const item = fc.oneof(
      stepped,
      value.map((n) => [[n, n, String(n)], null]),
    )
    return fc.array(item, { minLength: 1, maxLength: 2 }).map((items) => ({
      text: items.map(([[, , text], step]) => (step ? `${text}/${step}` : text)).join(","),
      has: (n) => items.some(([[from, to], step]) => n >= from && n <= to && (n - from) % (step ?? 1) === 0),
    }))
  }
  const DAY = 86_400_000
  const check = (days, weekdays) => {
    const both = days.text.startsWith("*") || weekdays.text.startsWith("*")
    const expected = Array.from({ length: 62 }, (_, n) => new Date((n + 1) * DAY)).filter((date) => {
      const matches = [
        days.has(date.getUTCDate()),
        weekdays.has(date.getUTCDay()) || weekdays.has(date.getUTCDay() || 7),
      ]
      return both ? matches.every(Boolean) : matches.some(Boolean)
    })
    const times = timesOf(["0", "0", days.text, "*", weekdays.text])
    const next = Cron.parse(times.cron, "UTC", "")
    const fired = []
    for (let at = next(0); at <= 62 * DAY; at = next(at)) fired.push(new Date(at))
    expect(fired.filter((date) => times.weekdays?.includes(date.getUTCDay()) ?? true)).toEqual(expected)
  }
  fc.assert(fc.property(field(1, 31), field(0, 7), check), { seed: 19, numRuns: 150 })
})

it("writes a valid config for any text, and keeps commands and values as they are", async () => {
  const pieces = [
    ..."{}$\\\"'#:*@&|-= \t,/~%",
    "a",
    "env.HOME",
    "0",
    "\u001b",
    "\u2028",
    "\u0085",
    "é",
    "null",
    "<<",
    "{a}",
  ]
  const text = fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((some) => some.join(""))
  const check = async (value, script, junk) => {
    const command = `x${script.replace(/[%\\]/g, "")}x`
    const { jobs } = await imported(
      `A=x${value}x\n@daily ${command}\n#${junk}\n${junk}\n0 0 ${junk} * * ${junk}\n@daily ${junk}`,
    )
    expect([plain(jobs[0].shell), plain(jobs[0].env.A)]).toEqual([command, `x${value}x`])
  }
  await fc.assert(fc.asyncProperty(text, text, text, check), { seed: 19, numRuns: 40 })
})
