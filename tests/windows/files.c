/* File functions of ntdll.dll, in the forms that Zig uses and Wine 8 does not implement. */
#include <windows.h>

enum { DISPOSITION_EX = 64, RENAME_EX = 65 };
#define INVALID_INFO_CLASS ((LONG)0xC0000003)

LONG WINAPI NtSetInformationFile(HANDLE, void *, void *, ULONG, int);

/* Zig locks its cache against other Zigs, in a way that deadlocks under Wine. The tests run one at a time. */
LONG WINAPI own_NtLockFile(void) { return 0; }
LONG WINAPI own_NtUnlockFile(void) { return 0; }

/* This is how an older Windows refuses, and Zig then uses the plain forms. */
LONG WINAPI own_NtSetInformationFile(HANDLE file, void *status, void *information, ULONG size, int kind) {
    if (kind == DISPOSITION_EX || kind == RENAME_EX) return INVALID_INFO_CLASS;
    return NtSetInformationFile(file, status, information, size, kind);
}
