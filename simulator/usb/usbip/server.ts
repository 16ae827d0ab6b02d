import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { DESCRIPTOR } from '../descriptors.js';
import type { UsbDevice } from '../device.js';
import type { SimulatedUsbPort } from '../port.js';
import { ByteReader } from './byte-reader.js';
import { serveTransfers } from './transfers.js';

const VERSION = 0x0111;
const OPERATION = { import: 0x8003, list: 0x8005 };
const REQUEST_BIT = 0x8000;
const RESULT = { ok: 0, busy: 2, noDevice: 4 };
const SPEED = { full: 2, high: 3 };
const BUS_ID_BYTES = 32;
const RECORD = { busId: 256, bus: 288, device: 292, speed: 296, ids: 300, classes: 306, counts: 309, length: 312 };
/** Time for the answer that a device gave as it left to reach the program that asked. */
const FAREWELL_MS = 20;

function reply(operation: number, result: number): Buffer {
  const head = Buffer.alloc(8);
  head.writeUInt16BE(VERSION);
  head.writeUInt16BE(operation & ~REQUEST_BIT, 2);
  head.writeUInt32BE(result, 4);
  return head;
}

function readDescriptor(device: UsbDevice, type: number): Promise<Buffer> {
  return device.control({ requestType: 0x80, request: 6, value: type << 8, index: 0, length: 18 });
}

async function deviceRecord(busId: string, number: number, device: UsbDevice): Promise<Buffer> {
  const descriptor = await readDescriptor(device, DESCRIPTOR.device);
  const record = Buffer.alloc(RECORD.length);
  record.write(`/simulator/${busId}`);
  record.write(busId, RECORD.busId);
  record.writeUInt32BE(1, RECORD.bus);
  record.writeUInt32BE(number, RECORD.device);
  record.writeUInt32BE(SPEED[device.speed], RECORD.speed);
  Buffer.from(descriptor.subarray(8, 14)).swap16().copy(record, RECORD.ids);
  descriptor.copy(record, RECORD.classes, 4, 7);
  return record.fill(1, RECORD.counts);
}

/**
 * Serves simulated ports over USB/IP on loopback. A connection lasts for one enumeration; the client imports the same
 * bus ID again for the next. It keeps the process alive until it is closed.
 */
export class UsbIpServer {
  readonly host = '127.0.0.1';
  private readonly server = createServer({ noDelay: true }, (connection) => this.accept(connection));
  private readonly connections = new Set<Socket>();
  private readonly ports = new Map<string, { number: number; port: SimulatedUsbPort }>();
  private readonly imported = new WeakSet<UsbDevice>();

  /** By default on any free TCP port. */
  static async open(port = 0): Promise<UsbIpServer> {
    const usbIp = new UsbIpServer();
    await once(usbIp.server.listen(port, usbIp.host), 'listening');
    return usbIp;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Returns the bus ID by which a client imports whatever is in that port. */
  add(port: SimulatedUsbPort): string {
    const number = this.ports.size + 1;
    this.ports.set(`1-${number}`, { number, port });
    return `1-${number}`;
  }

  close(): Promise<void> {
    for (const connection of this.connections) connection.destroy();
    return new Promise((resolve) => this.server.close(() => resolve()));
  }

  private accept(connection: Socket): void {
    this.connections.add(connection);
    connection.on('close', () => this.connections.delete(connection));
    connection.on('error', () => connection.destroy());
    this.serve(connection).catch(() => connection.destroy());
  }

  private async serve(connection: Socket): Promise<void> {
    const reader = new ByteReader(connection);
    const operation = (await reader.read(8)).readUInt16BE(2);
    if (operation === OPERATION.list) return void connection.end(await this.list());
    if (operation !== OPERATION.import) return void connection.destroy();

    const busId = (await reader.read(BUS_ID_BYTES)).toString('latin1').split('\0')[0]!;
    const entry = this.ports.get(busId);
    const device = entry?.port.device;
    if (!entry || !device) return void connection.end(reply(operation, RESULT.noDevice));
    if (this.imported.has(device)) return void connection.end(reply(operation, RESULT.busy));
    this.imported.add(device);
    const stopWatching = entry.port.watch(() => setTimeout(() => connection.end(), FAREWELL_MS));
    try {
      connection.write(Buffer.concat([reply(operation, RESULT.ok), await deviceRecord(busId, entry.number, device)]));
      await serveTransfers(device, reader, connection);
    } finally {
      stopWatching();
      this.imported.delete(device);
    }
  }

  private async list(): Promise<Buffer> {
    const entries: Buffer[] = [];
    for (const [busId, { number, port }] of this.ports) {
      const { device } = port;
      if (!device) continue;
      const interfaceClass = (await readDescriptor(device, DESCRIPTOR.configuration)).subarray(14, 17);
      entries.push(Buffer.concat([await deviceRecord(busId, number, device), interfaceClass, Buffer.alloc(1)]));
    }
    const count = Buffer.alloc(4);
    count.writeUInt32BE(entries.length);
    return Buffer.concat([reply(OPERATION.list, RESULT.ok), count, ...entries]);
  }
}
