// Runs in the guest: every case that matches the filter, one after another.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { MARK } from '../shared.js';
import { openContext } from './context.js';

const CASES = new URL('../cases/', import.meta.url);
const DEFAULT_TIMEOUT_MS = 180_000;

const [kernelRoot, filter] = process.argv.slice(2);
const matches = (text) => text.toLowerCase().includes(filter.toLowerCase());
const titleOf = ({ protocol, tool, name }) => `${protocol} · ${tool} · ${name}`;

function report(text) {
  for (const line of text.trimEnd().split(/[\r\n]+/)) console.log(MARK.report + line);
}

/** A file that does not load is a case that fails. */
async function casesIn(file) {
  try {
    const exported = await import(new URL(file, CASES));
    return [...(exported.cases ?? exported.default)];
  } catch (error) {
    return [{ protocol: 'rig', tool: 'node', name: `loads ${file}`, run: () => Promise.reject(error) }];
  }
}

async function runCase(testCase) {
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = testCase;
  const { context, close } = openContext(kernelRoot);
  let fail;
  const interrupted = new Promise((_, reject) => (fail = reject));
  const timer = setTimeout(() => fail(new Error(`Not done after ${timeoutMs / 1000} s.`)), timeoutMs);
  process.on('uncaughtException', fail);
  try {
    await Promise.race([interrupted, testCase.run(context)]);
  } finally {
    clearTimeout(timer);
    await close().finally(() => process.off('uncaughtException', fail));
  }
}

// Without it, libusb hears of no device that comes or goes.
execFileSync('/lib/systemd/systemd-udevd', ['--daemon', '--resolve-names=never'], { stdio: 'ignore' });

const result = { passed: 0, failed: 0 };
for (const file of readdirSync(CASES).filter((name) => name.endsWith('.js'))) {
  for (const testCase of await casesIn(file)) {
    if (!matches(file) && !matches(titleOf(testCase))) continue;
    const startedAt = performance.now();
    const line = (verdict) =>
      `${verdict} ${titleOf(testCase)} (${((performance.now() - startedAt) / 1000).toFixed(1)} s)`;
    try {
      await runCase(testCase);
      result.passed++;
      report(line('ok  '));
    } catch (error) {
      result.failed++;
      report(`${line('FAIL')}\n${String(error?.stack ?? error).replace(/^/gm, '     ')}`);
    }
  }
}
process.stdout.write(`${MARK.result}${JSON.stringify(result)}\n`, () => process.exit());
