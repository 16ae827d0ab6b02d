import { readdirSync, readFileSync } from 'node:fs';
import { expect, it, vi } from 'vitest';
import { eventually, gangflash, isAlive, launch, MAIN, scratchFolder } from '../support/processes.js';

vi.setConfig({ testTimeout: 400_000 });

function descendantsOf(pid) {
  const parentOf = (child) => {
    try {
      return Number(/\) \S (\d+)/.exec(readFileSync(`/proc/${child}/stat`, 'utf8'))[1]);
    } catch {
      return undefined;
    }
  };
  const children = readdirSync('/proc').filter((name) => /^\d+$/.test(name) && parentOf(name) === Number(pid));
  return children.flatMap((child) => [child, ...descendantsOf(child)]);
}

async function startDemo(...args) {
  const demo = launch(process.execPath, [MAIN, 'demo', '--port', '0', ...args], { detached: true });
  const [, url, token] = await demo.printed(/(http:\S+)\/#token=(\S+)\n[^]*keeps serving/);
  const headers = { authorization: `Bearer ${decodeURIComponent(token)}` };
  return Object.assign(demo, {
    list: async (path) => (await (await fetch(`${url}/api/v1/${path}?limit=1000`, { headers })).json()).items,
    /** Signals the whole group, as a terminal does. */
    async pressCtrlC() {
      const processes = descendantsOf(demo.child.pid);
      process.kill(-demo.child.pid, 'SIGINT');
      expect(await demo.exited).toBe(0);
      await eventually(() => expect(processes.filter(isAlive)).toEqual([]));
      expect(demo.stderr).not.toMatch(/error/i);
    },
  });
}

/** Waits until every slot has finished this many jobs, and gives all that have finished. */
function jobsOnceEachSlotHas(demo, count) {
  return eventually(async () => {
    const jobs = (await demo.list('jobs')).filter(({ finishedAt }) => finishedAt);
    for (const name of ['1', '2', '3', '4'])
      expect(jobs.filter(({ slot }) => slot === name).length).toBeGreaterThanOrEqual(count);
    return jobs;
  }, 150_000);
}

it('the line keeps changing its boards, programs each once, and goes on after a restart', async () => {
  const args = ['--slots', '4', '--data-dir', scratchFolder()];
  const first = await startDemo(...args);
  expect(first.stdout).toContain('3 of 4 passed');
  expect(await first.list('stations')).toMatchObject([{ columns: 3, setup: { recipe: 'demo', mode: 'auto' } }]);
  await jobsOnceEachSlotHas(first, 3);
  await first.pressCtrlC();

  const second = await startDemo(...args);
  expect(second.stdout).toContain('3 of 4 passed');
  const jobs = (await jobsOnceEachSlotHas(second, 5)).filter(({ uid }) => uid !== null);
  expect(new Set(jobs.map(({ uid }) => uid)).size).toBe(jobs.length);
  expect(new Set(jobs.map(({ serial }) => serial)).size).toBe(jobs.length);
  expect(jobs.filter(({ recipe }) => recipe.revision !== 1)).toEqual([]);
  await second.pressCtrlC();
});

it('--mixed programs and records a board of every protocol, also on a data folder used before', async () => {
  const protocols = [
    ...['usart', 'dfu', 'spi', 'i2c', 'can', 'slcan', 'fdcan'].map((link) => `stm32-${link}`),
    ...['uart', 'dfu', 'spi'].map((link) => `ft32-${link}`),
    ...['cw32-uart', 'hc32-uart', 'ciu32-uart', 'stm32mp1-usb', 'stm32mp1-uart', 'stm32w-radio'],
  ];
  const dataDir = scratchFolder();
  for (const times of [1, 2]) {
    const demo = await startDemo('--mixed', '--data-dir', dataDir);
    for (const name of protocols)
      expect(demo.stdout).toMatch(new RegExp(`^${name} .* passed +SN\\d+ .* matches$`, 'm'));
    expect((await demo.list('jobs')).map(({ recipe, state }) => `${recipe.name} ${state}`).sort()).toEqual(
      protocols.flatMap((name) => Array(times).fill(`${name} passed`)).sort(),
    );
    await demo.pressCtrlC();
  }
});

it('--mixed takes no --slots', async () => {
  expect((await gangflash('demo', '--mixed', '--slots', '2')).code).toBe(2);
});
