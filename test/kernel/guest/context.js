import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SimulatedUsbPort, UsbIpServer } from '../../../dist/simulator/usb/index.js';
import { CLI, ROOT } from '../shared.js';
import { Cable } from './vhci.js';
import { waitFor } from './wait.js';

/**
 * What a case works with, and `close`, which undoes all that it did. The simulated devices live in this process, so
 * nothing here may block on one: a synchronous command or read would wait for an answer that only this thread can give.
 */
export function openContext(kernelRoot) {
  const directory = mkdtempSync(join(tmpdir(), 'case-'));
  const cleanups = [() => rmSync(directory, { recursive: true, force: true })];
  const onFinished = (cleanup) => void cleanups.push(cleanup);
  const cables = new Map();
  let usbIp;

  function start(command, args = [], { input, env, cwd = directory } = {}) {
    const child = spawn(command, args.map(String), { cwd, env: { ...process.env, ...env } });
    const output = { stdout: '', stderr: '' };
    for (const name of Object.keys(output))
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    // A command may end without reading its input.
    child.stdin.on('error', () => {}).end(input);
    onFinished(() => child.kill('SIGKILL'));
    const exited = once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...output }));
    return { child, output, exited };
  }

  async function run(command, args = [], { allowFailure = false, ...options } = {}) {
    const result = await start(command, args, options).exited;
    if (result.code === 0 || allowFailure) return result;
    throw new Error(`${[command, ...args].join(' ')} ended with ${result.code}:\n${result.stdout}${result.stderr}`);
  }

  async function modprobe(...names) {
    const missing = names.filter((name) => !existsSync(`/sys/module/${name.replaceAll('-', '_')}`));
    if (missing.length > 0) await run('modprobe', ['-d', kernelRoot, '-a', ...missing]);
  }

  async function openUsbIp() {
    await modprobe('vhci-hcd');
    const server = await UsbIpServer.open();
    onFinished(() => server.close());
    return server;
  }

  async function attachUsb(port) {
    const cable = new Cable(await (usbIp ??= openUsbIp()), port);
    cables.set(port, cable);
    onFinished(() => cable.close());
    if (port.device) await cable.enumerated();
    return cable.path;
  }

  async function plug(board) {
    const port = new SimulatedUsbPort();
    port.insert(board);
    return { port, path: await attachUsb(port) };
  }

  async function deviceNode(path, prefix) {
    const find = () => readdirSync(`/sys/bus/usb/devices/${path}:1.0`).find((name) => name.startsWith(prefix));
    const node = `/dev/${await waitFor(`a ${prefix} at ${path}`, find)}`;
    await waitFor(node, () => existsSync(node));
    return node;
  }

  async function attachSerial(adapter) {
    await modprobe('ftdi_sio');
    const { port, path } = await plug(adapter);
    return { port, path, tty: await deviceNode(path, 'ttyUSB'), gpiochip: await deviceNode(path, 'gpiochip') };
  }

  function file(name, contents) {
    const path = join(directory, name);
    if (contents !== undefined) writeFileSync(path, contents);
    return path;
  }

  async function close() {
    const errors = [];
    for (const cleanup of cleanups.reverse()) {
      try {
        await cleanup();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  const context = {
    root: ROOT,
    cli: CLI,
    directory,
    file,
    run,
    start,
    gangflash: (args, options) => run(process.execPath, [CLI, ...args], options),
    modprobe,
    attachUsb,
    plug,
    enumerated: (port) => cables.get(port).enumerated(),
    attachSerial,
    deviceNode,
    waitFor,
    onFinished,
  };
  return { context, close };
}
