import { execFile, spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import { promisify } from "node:util"
import { expect, it, onTestFinished } from "vitest"
import { parseAllDocuments } from "yaml"
import { tempDir, until } from "../support/waiting.js"
import { startService } from "./support.js"

const read = (name) => readFileSync(`examples/container/${name}`, "utf8")
const NAMESPACE = ["--user", "--map-root-user", "--pid", "--fork", "--kill-child"]

it.skipIf(spawnSync("unshare", [...NAMESPACE, "true"]).status !== 0)(
  "as process 1, says that it needs an init",
  async () => {
    const serve = [resolve("dist/bin/jobscope.js"), "serve", "--store", ":memory:", "--port", "0"]
    const child = spawn("unshare", [...NAMESPACE, process.execPath, ...serve], { cwd: tempDir() })
    const closed = once(child, "close")
    onTestFinished(async () => {
      child.kill("SIGKILL")
      await closed
    })
    let log = ""
    child.stderr.on("data", (chunk) => (log += chunk))
    await until(() => log.includes("try: "))
    expect(log).toMatch(/WARN .*needs an init/)
  },
)

it("the image's command serves its config, and the manifest's probe tells whether it is ready", async () => {
  const [, ...flags] = JSON.parse(/^CMD (.*)$/m.exec(read("Dockerfile"))[1])
  const args = flags.map((flag) => flag.replace("/etc/jobscope/", "").replace("0.0.0.0", "127.0.0.1"))
  const { api, output } = await startService(read("jobscope.yaml"), {
    args,
    env: { JOBSCOPE_TOKEN: "a-token-for-the-test" },
  })
  expect(output.stderr).not.toContain("needs an init")

  const [container] = parseAllDocuments(read("kubernetes.yaml"))[0].toJS().spec.template.spec.containers
  const [, flag, script] = container.readinessProbe.exec.command
  const probe = (token) =>
    promisify(execFile)(process.execPath, [flag, script.replace(/http:\/\/[^/]+/, api.url)], {
      env: { JOBSCOPE_TOKEN: token },
    })
  await probe("a-token-for-the-test")
  await expect(probe("wrong")).rejects.toMatchObject({ code: 1 })
})
