import { constants } from 'node:fs';
import { access, readdir, readFile, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Slot, Station } from '../../core/station.js';
import { listLinuxPorts } from '../../workers/links/serial-ports.js';
import { listDfuPorts } from '../../workers/links/usb/list.js';
import { findingsOf, troublesOr, type Finding } from './finding.js';

const RULES = fileURLToPath(new URL('../../../deploy/70-gangflash.rules', import.meta.url));
const INSTALL_RULES = `Copy ${RULES} to /etc/udev/rules.d/, then run \`udevadm control --reload\` and plug it in again.`;
const IFF_UP = 1;

const ports = findingsOf('ports');

interface Port {
  kind: 'file' | 'usb' | 'can';
  name: string;
}

function portsOfSlot({ link, lines = {} }: Slot): Port[] {
  const chips = Object.values(lines).flatMap((line): Port[] =>
    typeof line === 'string' ? [] : [{ kind: 'file', name: line.gpio }],
  );
  if (link.type === 'rfc2217') return chips;
  if (link.type === 'can') return [{ kind: 'can', name: link.interface }, ...chips];
  return [{ kind: link.type === 'usb' ? 'usb' : 'file', name: link.path }, ...chips];
}

/** Looks at a Linux system's files. No port is opened, since that would reset its board or disturb a job. */
class Machine {
  constructor(private readonly root: string) {}

  at(file: string): string {
    return this.root + file;
  }

  read(file: string): Promise<string | undefined> {
    return readFile(this.at(file), 'utf8').then(
      (text) => text.trim(),
      () => undefined,
    );
  }

  async pluggedPorts(): Promise<Port[]> {
    const serial = await listLinuxPorts(this.at('/dev'));
    const usb = await listDfuPorts(this.at('/sys/bus/usb/devices'));
    return [
      ...serial.map((port): Port => ({ kind: 'file', name: port.path.slice(this.root.length) })),
      ...usb.map((port): Port => ({ kind: 'usb', name: port.path })),
    ];
  }

  async isRunning(program: string): Promise<boolean> {
    for (const entry of await readdir(this.at('/proc')).catch(() => []))
      if (/^\d+$/.test(entry) && (await this.read(`/proc/${entry}/comm`)) === program) return true;
    return false;
  }

  async groupName(gid: number): Promise<string> {
    const groups = (await this.read('/etc/group'))?.split('\n').map((line) => line.split(':'));
    return groups?.find((fields) => fields[2] === String(gid))?.[0] ?? String(gid);
  }
}

async function fileTrouble(machine: Machine, name: string): Promise<Finding | undefined> {
  const found = await stat(machine.at(name)).catch(() => undefined);
  if (!found)
    return ports.failed(`${name} does not exist.`, 'Plug the adapter in, or take its path from `gangflash ports`.');
  if (found.isDirectory()) return ports.failed(`${name} is a folder.`, "Take the port's path from `gangflash ports`.");
  try {
    await access(machine.at(name), constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    const isOpenToGroup = found.gid !== 0 && (found.mode & 0o060) === 0o060;
    return ports.failed(
      `This user may not read and write ${name}.`,
      isOpenToGroup
        ? `Run \`sudo usermod -aG ${await machine.groupName(found.gid)} $USER\`, and sign in again.`
        : INSTALL_RULES,
    );
  }
}

async function usbTrouble(machine: Machine, name: string): Promise<Finding | undefined> {
  const numbers = await Promise.all(
    ['busnum', 'devnum'].map((key) => machine.read(`/sys/bus/usb/devices/${name}/${key}`)),
  );
  if (numbers.includes(undefined))
    return ports.warning(
      `Nothing is plugged into USB port ${name}, so its permissions are not known.`,
      'Seat a board in DFU mode, and run this again.',
    );
  return fileTrouble(machine, `/dev/bus/usb/${numbers.map((number) => number!.padStart(3, '0')).join('/')}`);
}

async function canTrouble(machine: Machine, name: string): Promise<Finding | undefined> {
  const flags = await machine.read(`/sys/class/net/${name}/flags`);
  if (flags === undefined)
    return ports.failed(`There is no interface ${name}.`, 'Plug the adapter in, or take its name from `ip link`.');
  if (Number(flags) & IFF_UP) return undefined;
  return ports.failed(`${name} is down.`, 'Set its bit rate and bring it up with `ip link`, as docs/buses.md shows.');
}

const TROUBLES = { file: fileTrouble, usb: usbTrouble, can: canTrouble };

async function checkPermissions(machine: Machine, all: Port[]): Promise<Finding[]> {
  if (all.length === 0) return [ports.skipped('There is no local port to look at.')];
  return troublesOr(
    await Promise.all(all.map(({ kind, name }) => TROUBLES[kind](machine, name))),
    ports.ok(`This user may use every port (${all.length}).`),
  );
}

async function checkModemManager(machine: Machine, adapters: string[]): Promise<Finding[]> {
  const { ok, warning, failed } = findingsOf('modem-manager');
  if (!(await machine.isRunning('ModemManager'))) return [ok('ModemManager is not running.')];
  const remedy = `${INSTALL_RULES} Or run \`systemctl disable --now ModemManager\`.`;
  if (adapters.length === 0)
    return [warning('ModemManager is running, and may probe an adapter that is plugged in.', remedy)];
  const probed: string[] = [];
  for (const adapter of adapters) {
    const properties = await machine.read(`/run/udev/data/c${await machine.read(`/sys/class/tty/${adapter}/dev`)}`);
    if (!/^E:ID_MM_(DEVICE|PORT)_IGNORE=1$/m.test(properties ?? '')) probed.push(adapter);
  }
  if (probed.length === 0) return [ok('ModemManager is running, and is told to leave the adapters alone.')];
  return [failed(`ModemManager may send AT commands to the boards on ${probed.join(', ')}.`, remedy)];
}

async function checkLatency(machine: Machine, adapters: string[]): Promise<Finding[]> {
  const { ok, skipped, warning } = findingsOf('latency');
  if (adapters.length === 0) return [skipped('There is no USB serial adapter to look at.')];
  const trouble = async (adapter: string): Promise<Finding | undefined> => {
    const ms = Number((await machine.read(`/sys/class/tty/${adapter}/device/latency_timer`)) ?? 0);
    if (ms <= 1) return undefined;
    return warning(
      `${adapter} holds each reply for ${ms} ms, unless it grants a job's request for less.`,
      INSTALL_RULES,
    );
  };
  return troublesOr(await Promise.all(adapters.map(trouble)), ok('No adapter holds replies for more than 1 ms.'));
}

/** The ports of a station file, or else those that are plugged in. `root` is where the system's files are. */
export async function checkPorts(station: Station | undefined, root = ''): Promise<Finding[]> {
  if (process.platform !== 'linux') return [ports.skipped('Ports are looked at on Linux only.')];
  const machine = new Machine(root);
  const named = station?.slots.filter(({ enabled }) => enabled).flatMap(portsOfSlot) ?? (await machine.pluggedPorts());
  const all = [...new Map(named.map((port) => [`${port.kind} ${port.name}`, port])).values()];
  const devices = await Promise.all(
    all.filter(({ kind }) => kind === 'file').map(({ name }) => realpath(machine.at(name)).catch(() => '')),
  );
  const adapters = devices.map((device) => path.basename(device)).filter((name) => /^tty(ACM|.*USB)\d+$/.test(name));
  return [
    ...(await checkPermissions(machine, all)),
    ...(await checkModemManager(machine, adapters)),
    ...(await checkLatency(machine, adapters)),
  ];
}
