import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { JobError, messageOf } from '../../core/errors.js';
import type { CanRates } from './can-link.js';

/** What is used of `ip -json -details link show`. A virtual interface has no bit timing. */
export interface InterfaceReport {
  link_type: string;
  flags: string[];
  mtu: number;
  linkinfo?: {
    info_kind?: string;
    info_data?: { state?: string; bittiming?: { bitrate: number }; data_bittiming?: { bitrate: number } };
  };
}

const CANFD_MTU = 72;
const CAP_NET_ADMIN = 1n << 12n;
/** A controller's clock seldom divides exactly, and CAN tolerates this much. */
const RATE_TOLERANCE = 0.005;

async function ip(...words: string[]): Promise<string> {
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LC_ALL: 'C' };
  return (await promisify(execFile)('ip', words, { env, timeout: 10_000 })).stdout;
}

function setUpCommand(name: string, { bitrate, dataBitrate }: CanRates, isVirtual = false): string {
  const fd = dataBitrate === undefined ? '' : ` sample-point 0.8 dbitrate ${dataBitrate} dsample-point 0.8 fd on`;
  const settings = isVirtual ? (fd ? ` mtu ${CANFD_MTU}` : '') : ` type can bitrate ${bitrate}${fd}`;
  return `\`sudo ip link set ${name} down && sudo ip link set ${name} up${settings}\``;
}

/** Throws unless the interface, as reported, can reach a bootloader at these rates. */
export function checkInterface(name: string, report: InterfaceReport, rates: CanRates): void {
  const { state, bittiming, data_bittiming: dataTiming } = report.linkinfo?.info_data ?? {};
  const isVirtual = ['vcan', 'vxcan'].includes(report.linkinfo?.info_kind ?? '');
  const unfit = (cause: string, hint = `Run ${setUpCommand(name, rates, isVirtual)}.`): JobError =>
    new JobError('port-unavailable', `${name} ${cause}.`, hint);
  const requireRate = (what: string, actual: number | undefined, wanted: number): void => {
    if (actual && Math.abs(actual - wanted) > wanted * RATE_TOLERANCE)
      throw unfit(`has a ${what} of ${actual} bit/s, but the bootloader uses ${wanted}`);
  };
  if (report.link_type !== 'can') throw unfit('is no CAN interface', 'Choose one from `ip link show type can`.');
  if (!report.flags.includes('UP')) throw unfit('is down');
  if (state === 'BUS-OFF') throw unfit('has left the bus after too many errors');
  requireRate('bit rate', bittiming?.bitrate, rates.bitrate);
  if (rates.dataBitrate === undefined) return;
  if (report.mtu < CANFD_MTU) throw unfit('is not set up for CAN FD');
  requireRate('data rate', dataTiming?.bitrate, rates.dataBitrate);
}

export async function describeInterface(name: string, rates: CanRates): Promise<InterfaceReport> {
  try {
    return (JSON.parse(await ip('-json', '-details', 'link', 'show', 'dev', name)) as [InterfaceReport])[0];
  } catch (error) {
    if (/does not exist/.test(messageOf(error))) {
      throw new JobError(
        'port-unavailable',
        `There is no network interface ${name}.`,
        `Plug the adapter in, find its name with \`ip link show type can\`, and run ${setUpCommand(name, rates)}.`,
      );
    }
    throw new JobError(
      'port-unavailable',
      `The settings of ${name} cannot be read: ${messageOf(error).trim()}.`,
      'Install the `ip` program: `sudo apt install iproute2`.',
    );
  }
}

/** A child such as `ip` inherits a capability only from root, or from the ambient set. */
export async function mayChangeBitrate(report: InterfaceReport): Promise<boolean> {
  if (!report.linkinfo?.info_data?.bittiming?.bitrate) return false;
  const status = await readFile('/proc/self/status', 'utf8').catch(() => '');
  const set = (process.geteuid?.() === 0 ? /^CapEff:\s*(\w+)/m : /^CapAmb:\s*(\w+)/m).exec(status)?.[1] ?? '0';
  return (BigInt(`0x${set}`) & CAP_NET_ADMIN) !== 0n;
}

export async function changeBitrate(name: string, bitrate: number): Promise<void> {
  try {
    await ip('link', 'set', 'dev', name, 'down');
    await ip('link', 'set', 'dev', name, 'up', 'type', 'can', 'bitrate', String(bitrate));
  } catch (error) {
    throw new JobError(
      'port-unavailable',
      `${name} cannot be set to ${bitrate} bit/s: ${messageOf(error).trim()}.`,
      "Lower the recipe's `maxBaud`.",
    );
  }
}
