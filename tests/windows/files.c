/* File functions of ntdll.dll, in the forms that Zig uses and Wine 8 does not implement. */
#include <windows.h>

enum { BASIC = 4, BASIC_SIZE = 40, DISPOSITION_EX = 64, RENAME_EX = 65 };
#define INVALID_INFO_CLASS ((LONG)0xC0000003)

LONG WINAPI NtSetInformationFile(HANDLE, void *, void *, ULONG, int);
LONG WINAPI NtQueryInformationFile(HANDLE, void *, void *, ULONG, int);
LONG WINAPI NtOpenFile(HANDLE *, ACCESS_MASK, void *, void *, ULONG, ULONG);

/* Zig locks its cache against other Zigs, in a way that deadlocks under Wine. The tests run one at a time. */
LONG WINAPI own_NtLockFile(void) { return 0; }
LONG WINAPI own_NtUnlockFile(void) { return 0; }

/* This is how an older Windows refuses, and Zig then uses the plain forms. */
LONG WINAPI own_NtSetInformationFile(HANDLE file, void *status, void *information, ULONG size, int kind) {
    if (kind == DISPOSITION_EX || kind == RENAME_EX) return INVALID_INFO_CLASS;
    return NtSetInformationFile(file, status, information, size, kind);
}

/* Wine does not find a file that is named relative to an open folder, unless it is asked to open it. */
LONG WINAPI own_NtQueryAttributesFile(void *name, void *information) {
    HANDLE file;
    void *status[2];
    ULONG shared = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    LONG result = NtOpenFile(&file, FILE_READ_ATTRIBUTES, name, status, shared, 0);
    if (result) return result;
    result = NtQueryInformationFile(file, status, information, BASIC_SIZE, BASIC);
    CloseHandle(file);
    return result;
}
