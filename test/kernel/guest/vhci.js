import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { ByteReader } from '../../../dist/simulator/usb/usbip/byte-reader.js';
import { waitFor } from './wait.js';

const VHCI = '/sys/devices/platform/vhci_hcd.0';
const FREE = '004';
const IMPORT_REQUEST = '0111800300000000';
const REPLY = { bus: 296, device: 300, speed: 304, length: 320 };

const taken = new Set();

/** The ports of the first controller's USB 2 hub, which is bus 1. */
function hubPorts() {
  const rows = readFileSync(`${VHCI}/status`, 'utf8').matchAll(/^hs +(\d+) (\d+)/gm);
  return [...rows].map(([, number, status]) => ({ number: Number(number), isFree: status === FREE }));
}

/** Undefined if the device has left again. */
async function importDevice(socket, busId) {
  const request = Buffer.alloc(40);
  request.write(IMPORT_REQUEST, 'hex');
  request.write(busId, 8);
  socket.write(request);
  // A refusal is shorter, and ends the connection.
  const reply = await new ByteReader(socket).read(REPLY.length).catch(() => undefined);
  if (!reply) return undefined;
  const field = (name) => reply.readUInt32BE(REPLY[name]);
  return { id: (field('bus') << 16) | field('device'), speed: field('speed') };
}

/**
 * A cable from a simulated port to one port of the guest's hub. `usbip attach` takes whichever port is free, so this
 * does its work instead, and does it again for each enumeration.
 */
export class Cable {
  #number = hubPorts().find(({ number }) => !taken.has(number))?.number;
  #port;
  #server;
  #busId;
  #stopWatching;
  #attached;
  #changes = Promise.resolve();

  constructor(server, port) {
    if (this.#number === undefined) throw new Error(`The guest's hub has only ${taken.size} ports.`);
    taken.add(this.#number);
    this.path = `1-${this.#number + 1}`;
    this.#port = port;
    this.#server = server;
    this.#busId = server.add(port);
    const follow = () => void (this.#changes = this.#changes.then(() => this.#attach()));
    this.#stopWatching = port.watch(follow);
    follow();
  }

  /** Resolves once the kernel has configured the device that is now on the simulated port. */
  enumerated() {
    const isAttached = () => this.#port.device && this.#port.device === this.#attached;
    return waitFor(`a device at ${this.path}`, () => isAttached() && existsSync(`${this.#folder}:1.0`));
  }

  async close() {
    this.#stopWatching();
    this.#port.remove();
    await this.#changes;
    await this.#vacated();
    taken.delete(this.#number);
  }

  get #folder() {
    return `/sys/bus/usb/devices/${this.path}`;
  }

  #vacated() {
    return waitFor(`${this.path} to be free`, () => hubPorts()[this.#number].isFree && !existsSync(this.#folder));
  }

  async #attach() {
    if (!this.#port.device || this.#port.device === this.#attached) return;
    await this.#vacated();
    const { device } = this.#port;
    const socket = connect({ host: this.#server.host, port: this.#server.port, noDelay: true });
    try {
      const imported = await importDevice(socket, this.#busId);
      if (!imported || device !== this.#port.device) return;
      // The kernel takes its own reference to the socket. Node has no public way to its descriptor.
      writeFileSync(`${VHCI}/attach`, `${this.#number} ${socket._handle.fd} ${imported.id} ${imported.speed}`);
      this.#attached = device;
    } finally {
      socket.destroy();
    }
  }
}
