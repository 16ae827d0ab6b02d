import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';

import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, vi } from 'vitest';

export { freePort } from './free-port.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = path.join(ROOT, 'dist/cli/main.js');

const cleanups = [];
afterAll(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

/** Runs when the test file is done, latest first. */
export const atEnd = (cleanup) => cleanups.push(cleanup);

export function scratchFolder() {
  const folder = mkdtempSync(path.join(tmpdir(), 'gangflash-test-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function scratchFile(name, contents, folder = scratchFolder()) {
  writeFileSync(path.join(folder, name), contents);
  return path.join(folder, name);
}

export const eventually = (check, timeout = 60_000) => vi.waitFor(check, { timeout, interval: 50 });

/** A developer's own database and token must never be picked up by a test. */
const cleanEnvironment = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(GANGFLASH_|DATABASE_URL|REDIS_URL)/.test(name)),
);

export function launch(command, args, { env, ...options } = {}) {
  const child = spawn(command, args, {
    ...options,
    env: { ...cleanEnvironment, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const running = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'exit').then(([code]) => code),
    closed: once(child, 'close'),
  };
  child.stdout.on('data', (chunk) => (running.stdout += chunk));
  child.stderr.on('data', (chunk) => (running.stderr += chunk));
  running.stop = (signal = 'SIGTERM') => (child.kill(signal), running.exited);
  running.printed = async (pattern) => {
    await eventually(() => {
      if (child.exitCode === null && !pattern.test(running.stdout))
        throw new Error(`No ${pattern} yet:\n${running.stdout}\n${running.stderr}`);
    }, 280_000);
    return (
      pattern.exec(running.stdout) ??
      Promise.reject(new Error(`It ended without ${pattern}:\n${running.stdout}\n${running.stderr}`))
    );
  };
  atEnd(() => running.stop().catch(() => undefined));
  return running;
}

export async function execute(command, args, options) {
  const running = launch(command, args, options);
  await running.closed;
  const { stdout, stderr } = running;
  return {
    code: await running.exited,
    stdout,
    stderr,
    get json() {
      return JSON.parse(stdout);
    },
  };
}

export const gangflash = (...args) => execute(process.execPath, [MAIN, ...args]);

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
