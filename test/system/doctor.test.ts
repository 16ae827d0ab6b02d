import { chmodSync, chownSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkDisk, judgeSpace } from '../../cli/doctor/disk.js';
import { checkPorts } from '../../cli/doctor/ports.js';
import { judgeClock } from '../../cli/doctor/services.js';
import { parseStation } from '../../core/station.js';
import { execute, freePort, gangflash, MAIN, scratchFile, scratchFolder } from '../support/processes.js';

const BY_PATH = '/dev/serial/by-path/usb-0:1';
const NOBODY = 65534;

/** The files of a machine with one FTDI adapter. */
function machine(files = {}) {
  const root = scratchFolder();
  chmodSync(root, 0o755);
  const all = {
    '/dev/ttyUSB0': '',
    '/sys/class/tty/ttyUSB0/dev': '188:0\n',
    '/sys/class/tty/ttyUSB0/device/latency_timer': '1\n',
    '/proc/1/comm': 'systemd\n',
    ...files,
  };
  for (const [file, text] of Object.entries(all)) {
    mkdirSync(path.dirname(root + file), { recursive: true });
    writeFileSync(root + file, text);
  }
  mkdirSync(path.dirname(root + BY_PATH), { recursive: true });
  symlinkSync('../../ttyUSB0', root + BY_PATH);
  return root;
}

const stationOf = (...slots) =>
  parseStation({ station: 's', slots: slots.map((slot, i) => ({ name: `${i}`, ...slot })) }, 'test');
const troubles = (findings) =>
  findings.filter(({ remedy }) => remedy).map(({ status, message, remedy }) => `${status}: ${message} ${remedy}`);

describe('ports', () => {
  it('finds nothing wrong with a sound machine', async () => {
    expect((await checkPorts(undefined, machine())).map(({ check, status }) => `${check} ${status}`)).toEqual([
      'ports ok',
      'modem-manager ok',
      'latency ok',
    ]);
  });

  it('names an adapter that holds its replies, through its link', async () => {
    const root = machine({ '/sys/class/tty/ttyUSB0/device/latency_timer': '16\n' });
    expect(troubles(await checkPorts(stationOf({ link: { type: 'serial', path: BY_PATH } }), root))).toEqual([
      expect.stringMatching(/^warning: ttyUSB0 .* 16 ms.*70-gangflash.rules/),
    ]);
  });

  it('fails on ModemManager, unless udev keeps it off the adapter', async () => {
    const running = { '/proc/712/comm': 'ModemManager\n' };
    expect(troubles(await checkPorts(undefined, machine(running)))).toEqual([
      expect.stringMatching(/^failed: ModemManager .* ttyUSB0/),
    ]);
    const told = { ...running, '/run/udev/data/c188:0': 'E:ID_BUS=usb\nE:ID_MM_DEVICE_IGNORE=1\n' };
    expect(troubles(await checkPorts(undefined, machine(told)))).toEqual([]);
  });

  it('looks at every kind of port of the enabled slots', async () => {
    const root = machine({
      '/sys/class/net/can0/flags': '0x80\n',
      '/sys/class/net/can1/flags': '0x81\n',
      '/sys/bus/usb/devices/1-2/busnum': '1\n',
      '/sys/bus/usb/devices/1-2/devnum': '17\n',
      '/dev/bus/usb/001/017': '',
    });
    const station = stationOf(
      { link: { type: 'serial', path: '/dev/ttyUSB7' } },
      { link: { type: 'serial', path: '/dev/ttyUSB8' }, enabled: false },
      { link: { type: 'serial', path: BY_PATH }, lines: { reset: { gpio: '/dev/gpiochip3', line: 1 } } },
      ...['can0', 'can1', 'can2'].map((name) => ({ link: { type: 'can', interface: name } })),
      ...['1-2', '1-3'].map((port) => ({ link: { type: 'usb', path: port } })),
    );
    expect(troubles(await checkPorts(station, root))).toEqual(
      [
        'failed: /dev/ttyUSB7 does not exist',
        'failed: /dev/gpiochip3 does not exist',
        'failed: can0 is down',
        'failed: There is no interface can2',
        'warning: Nothing is plugged into USB port 1-3',
      ].map((start) => expect.stringContaining(start)),
    );
  });

  it('says how to get at a port that this user may not open', async () => {
    const root = machine({ '/etc/group': 'root:x:0:\nuucp:x:14:\n' });
    const isRoot = process.getuid() === 0;
    chmodSync(`${root}/dev/ttyUSB0`, 0o060);
    if (isRoot) chownSync(`${root}/dev/ttyUSB0`, 0, 14);
    // Root may open anything, so it loads the code and then becomes nobody.
    const script = `const { checkPorts } = await import(${JSON.stringify(path.join(MAIN, '../doctor/ports.js'))});
      if (${isRoot}) { process.setgroups([]); process.setgid(${NOBODY}); process.setuid(${NOBODY}); }
      console.log(JSON.stringify(await checkPorts(undefined, process.argv[1])));`;
    const { json } = await execute(process.execPath, ['--input-type=module', '-e', script, root]);
    expect(troubles(json)).toEqual([
      expect.stringContaining(`may not read and write ${BY_PATH}. Run \`sudo usermod -aG ${isRoot ? 'uucp' : ''}`),
    ]);
  });
});

it.each([
  [{ aheadMs: 300, doubtMs: 1 }, 0, 'ok', 'agrees'],
  [{ aheadMs: 3000, doubtMs: 2900 }, 0, 'ok', 'agrees'],
  [{ aheadMs: 3000, doubtMs: 1 }, 0, 'warning', '3.0 s ahead of'],
  [{ aheadMs: -60_000, doubtMs: 1 }, 0, 'failed', '60.0 s behind'],
  [{ aheadMs: 0, doubtMs: 1 }, 86_400_000, 'failed', 'has gone back'],
])('judges a clock of %j, with the journal %i ms ahead, as %s', (clock, journalAheadMs, status, words) => {
  expect(judgeClock({ clock, journalAheadMs })).toMatchObject([{ status, message: expect.stringContaining(words) }]);
});

it('judges the free space, and notices results that wait on the disk', async () => {
  expect([100e6, 1e9, 10e9].map((bytes) => judgeSpace('/data', bytes).status)).toEqual(['failed', 'warning', 'ok']);
  const root = machine({ '/data/spool/job.json': '{}' });
  expect(troubles(await checkDisk(`${root}/data`))).toContainEqual(expect.stringContaining('Results wait'));
  expect(await checkDisk(`${root}/dev/ttyUSB0/data`)).toMatchObject([{ status: 'failed' }]);
});

it('the command exits with 1 on services that nobody answers, and prints no password', async () => {
  const at = `secret-word@127.0.0.1:${await freePort()}`;
  const env = { DATABASE_URL: `postgresql://u:${at}`, REDIS_URL: `redis://:${at}` };
  const { code, stdout } = await execute(process.execPath, [MAIN, 'doctor', '--data-dir', scratchFolder()], { env });
  expect(code).toBe(1);
  expect(stdout).toMatch(
    /FAILED +database .*ECONNREFUSED.*\n +Check DATABASE_URL[^]*FAILED +redis .*\n +Check REDIS_URL/,
  );
  expect(stdout).not.toContain('secret-word');
});

it('the command passes a machine on which Gangflash has never run', async () => {
  const link = { type: 'serial', path: '/dev/null' };
  const config = scratchFile('station.json', JSON.stringify({ station: 's', slots: [{ name: '1', link }] }));
  const { code, json } = await gangflash(
    'doctor',
    '--json',
    '--config',
    config,
    '--data-dir',
    `${scratchFolder()}/new`,
  );
  expect([code, json.ok]).toEqual([0, true]);
  expect(json.checks).toContainEqual(expect.objectContaining({ check: 'database', status: 'skipped' }));
});
