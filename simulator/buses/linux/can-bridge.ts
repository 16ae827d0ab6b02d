import { closeSync, constants, readFileSync, writeSync } from 'node:fs';
import type { CanBoard } from '../can/board.js';
import { fdLengthFor, LAST_STANDARD_ID, type CanFrame } from '../can/frame.js';
import { readMessages, systemCalls } from './system-calls.js';

const AF_CAN = 29;
const SOCK_RAW = 3;
const SOCK_CLOEXEC = 0x80000;
const CAN_RAW = 1;
const SOL_CAN_RAW = 101;
const CAN_RAW_FD_FRAMES = 5;
const ADDRESS_BYTES = 24;
const MTU = { classic: 16, fd: 72 };
const FIELD = { length: 4, flags: 5, data: 8 };
const BIT_RATE_SWITCH = 1;

export interface CanBridgeOptions {
  /** The nominal rate that the interface stands for. A virtual one has none, so by default it is always right. */
  bitrate?: number;
}

function openSocket(name: string): number {
  const calls = systemCalls();
  const address = Buffer.alloc(ADDRESS_BYTES);
  address.writeUInt16LE(AF_CAN);
  address.writeInt32LE(Number(readFileSync(`/sys/class/net/${name}/ifindex`, 'utf8')), 4);
  const fd = calls.socket(AF_CAN, SOCK_RAW | constants.O_NONBLOCK | SOCK_CLOEXEC, CAN_RAW);
  if (fd < 0) throw new Error('Could not open a CAN socket. Load the module can-raw.');
  const on = Buffer.from([1, 0, 0, 0]);
  if (calls.setsockopt(fd, SOL_CAN_RAW, CAN_RAW_FD_FRAMES, on, on.length) || calls.bind(fd, address, address.length)) {
    closeSync(fd);
    throw new Error(`${name} is not a CAN interface.`);
  }
  return fd;
}

function decode(packet: Buffer): CanFrame {
  const fd = packet.length === MTU.fd;
  // The flags of extended, remote and error frames are the top bits, which leave an ID that the ROM ignores.
  const id = packet.readUInt32LE();
  const data = packet.subarray(FIELD.data, FIELD.data + packet[FIELD.length]!);
  return { id, data, fd, brs: fd && (packet[FIELD.flags]! & BIT_RATE_SWITCH) !== 0 };
}

function encode({ id, data, fd, brs }: CanFrame): Buffer {
  const packet = Buffer.alloc(fd ? MTU.fd : MTU.classic);
  packet.writeUInt32LE(id & LAST_STANDARD_ID);
  packet[FIELD.length] = data.length;
  packet[FIELD.flags] = brs ? BIT_RATE_SWITCH : 0;
  packet.set(data, FIELD.data);
  return packet;
}

/** Puts a board on a SocketCAN interface, until the returned function is called. */
export function bridgeCan(name: string, board: CanBoard, { bitrate }: CanBridgeOptions = {}): () => void {
  const fd = openSocket(name);
  board.connect((frame, sentAt) => {
    try {
      if (sentAt === (bitrate ?? sentAt)) writeSync(fd, encode(frame));
    } catch {
      // The interface is down, full or not set up for FD, and the frame is lost as on a bus.
    }
  });
  const stopReading = readMessages(fd, MTU.fd, (packet) => board.receive(onTheWire(decode(packet)), bitrate));
  return () => {
    stopReading();
    board.disconnect();
    closeSync(fd);
  };
}

/** A virtual interface passes any length, where a controller pads to the next that FD has. */
function onTheWire(frame: CanFrame): CanFrame {
  const data = Buffer.alloc(fdLengthFor(frame.data.length));
  data.set(frame.data);
  return { ...frame, data };
}
