import { idText, NO_ADDRESS, PHASE } from '../phases.js';
import type { UBoot } from '../u-boot.js';
import type { Routine, Wanted } from './line.js';
import { ABORT, ACK, NACK, OPCODE, StageUsart } from './stage-usart.js';

const PACKET_DATA_MS = 30;
const LOWEST_JUMP = 0x100;

/** U-Boot over the UART. */
export class UBootUsart extends StageUsart<UBoot> {
  protected readonly opcodes = Object.values(OPCODE);

  protected field(count: number, isData = false): Wanted {
    return { count, totalMs: isData ? PACKET_DATA_MS : undefined };
  }

  protected *download(operation: number, number: number): Routine {
    const { stage, line } = this;
    line.send([ACK]);
    // Packet 0 restarts the count but not the download, so a repeat of it is appended.
    if (number === 0) this.nextPacket = 0;
    if (number !== this.nextPacket) return line.send([NACK]);
    const data = yield* this.packet(number);
    if (!data) return;
    if (![0, PHASE.otp, PHASE.pmic].includes(operation)) stage.fail(`Invalid operation ${idText(operation)}`);
    stage.write(operation || stage.phase, data);
    line.pause(stage.takeBusyMs());
    if (stage.hasFailed) line.send([ABORT]);
    else this.acknowledgePacket(number);
  }

  protected start(address: number): void {
    const { stage, line, soc } = this;
    this.nextPacket = 0;
    if (address >= LOWEST_JUMP && address !== NO_ADDRESS) {
      soc.state = 'running';
      return;
    }
    if (address === NO_ADDRESS && stage.phase === PHASE.done) {
      line.send([ACK]);
      return soc.reset();
    }
    if (address === PHASE.otp || address === PHASE.pmic) stage.flush(address);
    else if (address === NO_ADDRESS || address === stage.phase) this.endPhase();
    else stage.fail(`Invalid phase ${idText(address)}, the current one is ${idText(stage.phase)}`);
    line.pause(stage.takeBusyMs());
    // The count of bytes that the PMIC took is mistaken for an error code.
    const looksFailed = address === PHASE.pmic && soc.hardware.switches.uartReplies === 'as-code';
    line.send([stage.hasFailed || looksFailed ? ABORT : ACK]);
  }

  protected override *readPartition(id: number, offset: number): Routine {
    const { stage, line } = this;
    if (id === PHASE.layout || stage.sizeOf(id) === undefined) return line.send([NACK]);
    const length = yield* this.readLength();
    if (!length) return;
    if (stage.isDownloading(stage.phase)) stage.fail('Read during a download');
    const data = stage.read(id, offset, length);
    if (stage.hasFailed || data.length === 0) return line.send([ABORT]);
    if (id <= PHASE.lastPartition) stage.offset = offset + data.length;
    line.send([ACK, ...Buffer.concat([data], length)]);
  }

  private endPhase(): void {
    const { stage } = this;
    stage.flush(stage.phase);
    stage.offset = 0;
    if (stage.wantsDetach) stage.applyLayout();
  }
}
