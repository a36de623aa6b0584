#include "textflag.h"

TEXT ·publish(SB), NOSPLIT, $0-24
	MOVQ published+0(FP), AX
	MOVQ count+8(FP), BX
	MOVQ ahead+16(FP), CX
	MOVQ BX, (AX)
	BYTE $0x0f; BYTE $0x0d; BYTE $0x09 // PREFETCHW (CX), which the assembler has no name for.
	RET
