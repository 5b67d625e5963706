import { execFile, spawnSync } from "node:child_process"
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { promisify } from "node:util"
import { expect, it } from "vitest"
import { tempDir, until } from "../support/waiting.js"
import { serve } from "../webhooks/server.js"
import { launch } from "./support.js"

const CRONTAB = `MAILTO=ops@example.com
0 3 29 2 * echo backup
@reboot echo started > "$MARK"
`

/** Stand-ins for the programs that would change the machine. The test plays systemd's part, from the unit's text. */
const standIns = {
  crontab: 'case $1 in -l) cat "$HOME/table" ;; -r) rm "$HOME/table" ;; *) exit 1 ;; esac',
  loginctl: "",
  systemctl: 'echo "$*" >> "$HOME/asked"',
}

it("the commands of the guide take a crontab to a service that sends alerts", async () => {
  const [home, receiver] = [tempDir(), await serve(() => ({}))]
  const [bin, folder] = [join(home, "bin"), join(home, ".config/jobscope")]
  mkdirSync(bin)
  symlinkSync(resolve("dist/bin/jobscope.js"), join(bin, "jobscope"))
  for (const [name, script] of Object.entries(standIns))
    writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 })
  writeFileSync(join(home, "table"), CRONTAB)
  const env = { HOME: home, PATH: `${bin}:${dirname(process.execPath)}:/usr/bin:/bin`, ALERT_URL: receiver.origin }
  const blocks = [...readFileSync("docs/guides/replacing-cron.md", "utf8").matchAll(/^```sh\n([\s\S]*?)^```/gm)]
  const next = async (cwd = folder) =>
    (await promisify(execFile)("sh", ["-ec", blocks.shift()[1]], { cwd, env })).stdout
  const read = (path) => readFileSync(path, "utf8")

  expect(await next(home)).toContain("0 3 29 2 *")
  await next()
  await next()
  const unit = join(home, ".config/systemd/user/jobscope.service")
  const verified = spawnSync("systemd-analyze", ["verify", "--man=no", unit], { encoding: "utf8" })
  if (verified.error?.code !== "ENOENT") expect(verified.stderr).not.toContain("jobscope.service")
  await next()
  expect(existsSync(join(home, "table"))).toBe(false)
  expect(read(join(home, "asked"))).toContain("--user enable --now jobscope")

  const setting = (name) => new RegExp(`^${name}=(.*)$`, "m").exec(read(unit))[1].replaceAll("%h", home)
  const [, program, ...args] = setting("ExecStart").split(" ")
  expect(program).toBe(join(bin, "jobscope"))
  const variables = Object.fromEntries([read(setting("EnvironmentFile")).trim().split("=")])
  const mark = join(home, "mark")
  const service = launch([...args, "--port", "0"], {
    cwd: setting("WorkingDirectory"),
    env: { ...variables, MARK: mark },
  })
  await service.logged(/try: /)
  await until(() => existsSync(mark))

  expect(await next()).toContain("This is a drill.")
  await until(() => receiver.calls.length > 0)
  expect(JSON.parse(receiver.calls[0].body).text).toMatch(/^drill failed: /)

  await next()
  expect(read(join(home, "asked"))).toContain("--user reload jobscope")
  expect(setting("ExecReload")).toBe("/bin/kill -HUP $MAINPID")
  service.child.kill("SIGHUP")
  await service.logged(/reloaded/i)
  expect(blocks).toEqual([])
}, 120_000)
