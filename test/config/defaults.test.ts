// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config has placeholders of this form
import { expect, it, onTestFinished, vi } from "vitest"
import * as Template from "../../src/services/templates/Template.js"
import { Texts } from "../../src/services/webhooks/Texts.js"
import { load } from "./load.js"

const sections = async (config) => (await load(config)).jobs.map(({ section }) => section)

it("gives each job the defaults that it has a use for", async () => {
  const [command, http] = await sections(`
defaults: { attempts: 3, timeout: 1h, cwd: /tmp, timezone: Asia/Tokyo, missed: skip, env: { A: 010, B: b, C: c } }
jobs:
  a: { command: [date], attempts: 2, env: { B: own, C: null }, schedules: [{ name: n, cron: "@daily" }] }
  b: { http: "http://127.0.0.1:1/", every: 1h }`)
  expect([command.policy, command.work, command.schedules[0].options]).toEqual([
    { attempts: 2, timeout: "1h" },
    { command: ["date"], cwd: "/tmp", env: { A: "010", B: "own", C: null } },
    { name: "n", cron: "@daily", timezone: "Asia/Tokyo", missed: "skip" },
  ])
  expect([http.policy.attempts, http.schedules[0].options]).toEqual([3, { every: "1h", missed: "skip" }])
})

it.each([
  ["timeout: 30", '"timeout": expected a duration'],
  ["timezone: Mars", '"timezone": expected a time zone'],
  ["command: [date]", 'Unknown option "defaults.command"'],
  ['env: { A: "${env.NOT_SET_HERE}" }', "NOT_SET_HERE is not set"],
])("reports a wrong default once, at its own line: %s", async (option, message) => {
  const job = '{ command: [date], cron: "@daily" }'
  const [line, ...others] = await load(`jobs:\n  a: ${job}\n  b: ${job}\ndefaults:\n  ${option}\n`)
  expect([line.slice(0, 10), line, others]).toEqual(["c.yaml:5: ", expect.stringContaining(message), []])
})

it("puts variables into env as plain text, and warns of those that it leaves", async () => {
  vi.stubEnv("GIVEN", '{"a":{b}} $&')
  onTestFinished(() => void vi.unstubAllEnvs())
  const [{ work, warnings }] = await sections(
    'jobs: { a: { command: [env], env: { A: "{x}:${env.GIVEN}", B: "$${env.GIVEN} ${GIVEN}", PATH: "/opt:$PATH", C: "$5" } } }',
  )
  const rendered = Object.values(work.env).map((text) => Template.render(Template.parse(String(text)), { x: 1 }))
  expect(rendered).toEqual(['1:{"a":{b}} $&', "${env.GIVEN} ${GIVEN}", "/opt:$PATH", "$5"])
  expect(warnings).toEqual([
    expect.stringContaining("write ${env.GIVEN}"),
    expect.stringContaining("write ${env.PATH}"),
  ])
})

it("reads both forms of a variable in an HTTP job", () => {
  const parts = new Texts({ KEY: "secret" }).parse("url", "${KEY}${env.KEY}$${env.KEY}")
  expect(parts).toEqual([{ secret: "secret" }, { secret: "secret" }, "${env.KEY}"])
})

it("keeps @reboot apart from the schedules, and checks its payload", async () => {
  const [section] = await sections('jobs: { a: { command: [date], cron: "@reboot" } }')
  expect([section.schedules, section.atStart.length]).toEqual([[], 1])
  const lines = await load('jobs: { a: { command: [echo, "{x}"], cron: "@reboot" } }')
  expect(lines).toEqual([expect.stringContaining('no field "x"')])
})
