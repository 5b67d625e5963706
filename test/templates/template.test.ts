// biome-ignore-all lint/suspicious/noTemplateCurlyInString: shell text
import { execFileSync } from "node:child_process"
import { existsSync } from "node:fs"
import { describe, expect, it } from "vitest"
import * as CommandTemplate from "../../src/services/templates/CommandTemplate.js"
import * as Template from "../../src/services/templates/Template.js"

const render = (source, payload, encode?) => Template.render(Template.parse(source), payload, encode)

describe("a template", () => {
  it("fills fields and paths, and lists each once", () => {
    const source = "{a}-{b.c}/{list.1}{a} {b}"
    expect(render(source, { a: 0, b: { c: false }, list: ["x", "y"] })).toBe('0-false/y0 {"c":false}')
    expect(Template.parse(source).fields.map((field) => field.name)).toEqual(["a", "b.c", "list.1", "b"])
  })

  it("encodes values and not its own text", () => {
    expect(render("/a b/{q}", { q: "c/d" }, encodeURIComponent)).toBe("/a b/c%2Fd")
  })

  it("never expands a value", () => {
    expect(render("{a} {b}", { a: "{b} $& {{a}}", b: "{a}" })).toBe("{b} $& {{a}} {a}")
  })

  it.each([
    "{print $1}",
    "{print}",
    "${HOME}",
    '{"a":{"b":1}}',
    "{}",
    "a{2}",
    "{a,b}",
    "{1..3}",
    "{{.Name}}",
    "{",
    "}{",
  ])("passes %s through", (source) => expect(render(source, {})).toBe(source))

  it("takes doubled braces as literal ones", () => {
    expect(render('%{{code}} {{{end}}} {"n":{n}}', { n: 1 })).toBe('%{code} {{end}} {"n":1}')
  })

  it.each([
    ["path", { paht: 1 }],
    ["a.b", { a: "text" }],
    ["a", { a: null }],
    ["a", undefined],
    ["constructor", {}],
    ["__proto__", {}],
    ["a.length", { a: [] }],
  ])("names the missing field %s of %j", (name, payload) => {
    expect(() => render(`{${name}}`, payload)).toThrow(
      expect.objectContaining({ _tag: "InvalidPayload", message: expect.stringContaining(`no field "${name}"`) }),
    )
  })
})

describe.each(["/bin/sh", "/bin/bash"].filter(existsSync))("a shell template in %s", (shell) => {
  const argvOf = (source, ...values) => {
    const command = CommandTemplate.shell(Template.parse(source))
    return command.render([({ name }) => values[command.fields.findIndex((field) => field.name === name)]]).slice(1)
  }
  const run = (source, ...values) => execFileSync(shell, argvOf(source, ...values), { encoding: "utf8" })
  const values = ["", "a  b", "*", `'"\\`, "$(echo no) `echo no` $HOME", "{v}", "-n", "x\ny", "; exit 3 #"]

  it.each([
    "printf '[%s]' {v}",
    `printf '[%s]' "{v}"`,
    "printf '[%s]' '{v}'",
    `printf '[%s]' "$(printf %s {v})"`,
    `printf '[%s]' "$(printf %s '{v}')"`,
    `printf '[%s]' "$(case a in a) printf %s '{v}';; esac)"`,
    `printf '[%s]' "\`printf %s '{v}'\`"`,
    `printf '[%s]' "\${nothing:-{v}}"`,
    "# it's a comment\nprintf '[%s]' {v}",
    `: "it's" \\' a#b; printf '[%s]' {v}`,
    "f() { printf '[%s]' {v}; }; set -- a; shift; f other",
    'x=$(cat <<END\n[{v}]\nEND\n); printf %s "$x"',
    ": <<-'A' <<B\n\tit's\n\tA\n\"\nB\nprintf '[%s]' '{v}'",
  ])("delivers one unchanged word to %j", (source) => {
    // A fork from a shell costs far less than one from this process.
    const each = 'while [ $# -gt 0 ]; do "$0" "$1" "$2" "$3" "$4" || exit; shift 4; done'
    const argv = ["-c", each, shell, ...values.flatMap((value) => argvOf(source, value))]
    expect(execFileSync("/bin/sh", argv, { encoding: "utf8" })).toBe(values.map((value) => `[${value}]`).join(""))
  })

  it("joins a value to the text around it", () => {
    expect(run(`printf '[%s]' a{v}b "'{v}'" '"{w}"' "\\{v}"`, "1 2", "3")).toBe(`[a1 2b]['1 2']["3"][\\1 2]`)
  })

  it("takes only whole numbers in arithmetic", () => {
    expect(run("echo $(( ({n} + 1) * 2 ))", "20")).toBe("42\n")
    expect(() => run("echo $(({n} + 1))", "a[$(echo no)]")).toThrow("expected a whole number")
  })

  it("refuses a placeholder in a quoted here-document", () => {
    expect(() => run("cat <<'END'\n{v}\nEND")).toThrow("quoted here-document")
  })
})
