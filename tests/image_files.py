"""Small files of the formats that take more than a line to write."""

import pydicom
from pydicom import uid


def dicom_slice(pixels, **attributes):
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.SOPClassUID = uid.CTImageStorage
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.update({"SeriesInstanceUID": "1.2.3", "SeriesNumber": 3} | attributes)
    return dataset


def write_dicom(folder, volume, order=None, heights=None, prefix="IM", **attributes):
    """Slice k gets the name and the number order[k]. An attribute that is a tuple has a value for each."""
    folder.mkdir(exist_ok=True)
    for index, plane in enumerate(volume):
        number = order[index] if order else index
        own = {
            "InstanceNumber": number,
            "ImagePositionPatient": [10, 20, heights[index] if heights else 30 + 2.5 * index],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "PixelSpacing": [0.75, 0.5],
            "SliceThickness": 9,
            "RescaleSlope": 2,
            "RescaleIntercept": -1024,
        } | {name: value[index] if isinstance(value, tuple) else value for name, value in attributes.items()}
        dicom_slice(plane, **own).save_as(folder / f"{prefix}{number}", enforce_file_format=True)
